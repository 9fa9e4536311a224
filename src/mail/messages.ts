import { formatCredentials, type Named } from '../rendering/credentials';
import { formatDuration, formatTime, type Texts } from '../rendering/texts';
import { textColorOn, type Views } from '../rendering/views';
import type { Config } from '../settings/config';

export type Notice =
  | 'password-changed'
  | 'two-factor-on'
  | 'two-factor-off'
  | 'two-factor-reset'
  | 'recovery-codes-renewed'
  | 'recovery-code-used'
  | 'address-changed'
  | 'changes-undone'
  | 'passkey-added'
  | 'passkey-renamed'
  | 'passkey-removed'
  | 'provider-connected'
  | 'provider-disconnected'
  | 'account-disabled'
  | 'account-enabled'
  | 'account-deleted';

/** After these a reset is of no use, so their mails do not offer one. */
export const CLOSING_NOTICES: string[] = ['account-disabled', 'account-deleted'] satisfies Notice[];

export interface Mail {
  name: 'reset' | 'welcome' | 'invite' | 'taken' | 'address' | 'address-taken' | Notice;
  to: string;
  locale: string | null;
  url: string;
  /** For the placeholders of the mail's text. */
  values?: Record<string, string>;
  /** The passkeys and identities that went with a new password, and those that still open the account. */
  credentials?: Record<'removed' | 'kept', Named[]>;
  /** A reminder for the owner. */
  username?: string;
  /** How long the link lasts. In a notice, it is an undo link. */
  seconds?: number;
  /** When the change that a notice reports was made. */
  at?: number;
}

export interface Message {
  to: string;
  subject: string;
  text: string;
  html: string;
}

export function composeMessage(mail: Mail, config: Config, texts: Texts, views: Views): Message {
  const { name, to, url, seconds, at } = mail;
  const language = texts.choose(mail.locale);
  const { t } = language;
  const isNotice = at !== undefined;
  const [advice, button] = CLOSING_NOTICES.includes(name)
    ? ['contact', 'open-site']
    : seconds === undefined
      ? ['not-you', 'secure']
      : ['not-you-undo', 'undo'];
  const subject =
    (name === 'reset' ? config.forgotPassSubjectLine : undefined) ?? t(`mail.${name}.subject`);
  // The marks keep an address in one piece inside right-to-left text. A stored name cannot start a line of its own.
  const inline = (text: string): string => {
    const plain = text.replace(/[\p{Cc}\p{Zl}\p{Zp}\u202a-\u202e\u2066-\u2069]/gu, ' ');
    return language.direction === 'rtl' ? `\u2066${plain}\u2069` : plain;
  };
  const locals = {
    t,
    language,
    appName: config.appName,
    accent: config.accentColor,
    onAccent: textColorOn(config.accentColor),
    email: to,
    url,
    subject,
    heading: t(`mail.${name}.heading`),
    intro: [
      t(`mail.${name}.intro`, {
        ...Object.fromEntries(
          Object.entries(mail.values ?? {}).map(([key, value]) => [key, inline(value)]),
        ),
        email: inline(to),
      }),
      ...(mail.username ? [t('mail.username', { username: inline(mail.username) })] : []),
      ...Object.entries(mail.credentials ?? {})
        .filter(([, named]) => named.length > 0)
        .map(([fate, named]) =>
          t(`mail.credentials-${fate}`, { list: formatCredentials(language, named) }),
        ),
    ].join(' '),
    when: isNotice ? t('mail.when', { time: formatTime(language, at) }) : undefined,
    advice: isNotice ? t(`mail.${advice}`) : undefined,
    button: t(`mail.${isNotice ? button : `${name}.button`}`),
    notes: [
      ...(seconds === undefined
        ? []
        : [t('mail.lasts', { duration: formatDuration(language, seconds) })]),
      ...(isNotice ? [] : [t(`mail.${name}.ignore`)]),
    ],
  };
  return {
    to,
    subject,
    text: views.render([`mail/${name}.text`, 'mail/message.text'], locals),
    html: views.render([`mail/${name}`, 'mail/message'], locals),
  };
}

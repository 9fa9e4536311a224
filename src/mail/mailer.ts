import path from 'node:path';
import { describeError, detail, MailDelayed, PermanentFailure, SetupError } from '../base/errors';
import type { Events } from '../base/events';
import type { Texts } from '../rendering/texts';
import type { Views } from '../rendering/views';
import { DATA_FOLDER, type Config } from '../settings/config';
import { Inbox } from './inbox';
import { parseMailbox } from './mailbox';
import { composeMessage, type Mail, type Message } from './messages';
import { readRefusal } from './replies';
import { createSmtpPool, surelyNotDelivered, type SmtpPool } from './smtp';

export class Mailer {
  readonly inbox: Inbox | undefined;
  readonly pool: SmtpPool | undefined;

  constructor(
    private readonly config: Config,
    private readonly texts: Texts,
    private readonly views: Views,
    private readonly events: Events,
  ) {
    this.inbox = config.localInbox ? new Inbox(path.resolve(DATA_FOLDER, 'inbox')) : undefined;
    this.pool =
      config.emailHost && (config.emailDelivery ?? 'smtp') === 'smtp'
        ? createSmtpPool(config.emailHost, config)
        : undefined;
  }

  send(mail: Mail): Promise<void> {
    return this.deliver(composeMessage(mail, this.config, this.texts, this.views));
  }

  /** Throws `PermanentFailure` when the recipient is refused for good, and otherwise `MailDelayed`. */
  async deliver(message: Message): Promise<void> {
    if (this.config.emailDelivery === 'off') throw new PermanentFailure('EMAIL_DELIVERY is off');
    if (this.config.emailDelivery === 'console') {
      process.stdout.write(`\nMail to ${message.to}: ${message.subject}\n\n${message.text}\n`);
      return;
    }
    try {
      await (this.inbox?.deliver(message) ?? this.transmit(message));
      this.events.emit('mail', 'delivered');
    } catch (error) {
      this.events.emit('mail', 'failed');
      const refusal = readRefusal(recipientErrors(error)[0] ?? error);
      const blamesRecipient = refusal?.topic === 'recipient';
      if (blamesRecipient && refusal.code >= 500)
        throw new PermanentFailure(describeError(error), { cause: error });
      const unsent = error instanceof SetupError || surelyNotDelivered(error);
      throw new MailDelayed(error, blamesRecipient, !unsent);
    }
  }

  close(): void {
    this.pool?.close();
  }

  private async transmit(message: Message): Promise<void> {
    const {
      transport = this.pool,
      appName,
      publicUrl,
      senderAddress,
      replytoAddress,
    } = this.config;
    if (!transport) throw new SetupError('EMAIL_HOST is not set, so no mail can be sent');
    const address =
      senderAddress ??
      `no-reply@${new URL(publicUrl).hostname.replace(/^([\d.]+|\[.*)$/, 'localhost')}`;
    const result = await transport.sendMail({
      subject: message.subject,
      text: message.text,
      html: message.html,
      // As an object, the address is never split into several.
      to: { name: '', address: message.to },
      from: parseMailbox(address, appName),
      replyTo: replytoAddress && parseMailbox(replytoAddress),
      // The encoding is fixed, since Nodemailer would otherwise count each mail's characters to choose one.
      textEncoding: 'quoted-printable',
      headers: { 'Auto-Submitted': 'auto-generated', 'X-Auto-Response-Suppress': 'All' },
    });
    // A host's transport reports success despite a refusal if it speaks LMTP, or adds a Bcc that is accepted.
    const recipient = detail(detail(detail(result, 'envelope'), 'to'), '0');
    const refused = recipientErrors(result).find((each) => detail(each, 'recipient') === recipient);
    if (refused) throw refused;
  }
}

/** Nodemailer's error for each refused address, in the order of the envelope. */
function recipientErrors(outcome: unknown): Error[] {
  const errors = detail(outcome, 'rejectedErrors');
  return Array.isArray(errors) ? (errors as Error[]) : [];
}

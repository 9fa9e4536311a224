import { randomUUID } from 'node:crypto';
import { isIP } from 'node:net';
import { Readable } from 'node:stream';
import { domainToASCII } from 'node:url';
import { createTransport, type SendMailOptions } from 'nodemailer';
import type MimeNode from 'nodemailer/lib/mime-node';
import { detail } from '../base/errors';
import { isLoopback } from '../base/network';
import { SECOND } from '../base/time';
import type { Config } from '../settings/config';
import type { MailTransport } from '../settings/options';
import { writeMime } from './mime';
import { AccessTokens } from './oauth';

const IMPLICIT_TLS_PORT = 465;

export interface SmtpPool extends MailTransport {
  verify(): Promise<unknown>;
  close(): void;
}

interface Tracked extends SendMailOptions {
  /** Called when a connection begins to read the message. */
  onRead: () => void;
}

type Provide = (
  user: string,
  wasRefused: boolean,
  done: (error: Error | null, token?: string) => void,
) => void;

export function smtpEndpoint(
  host: string,
  { emailPort, emailTls }: Config,
): { port: number; tls: NonNullable<Config['emailTls']> } {
  const port = emailPort ?? (emailTls === 'implicit' ? IMPLICIT_TLS_PORT : 587);
  const byPort = port === IMPLICIT_TLS_PORT ? 'implicit' : isLoopback(host) ? 'none' : 'starttls';
  return { port, tls: emailTls ?? byPort };
}

/**
 * RFC 5321 wants a full domain name, or an IP address in brackets. For a public host that is
 * neither, such as localhost, Nodemailer chooses: the machine's full name, or else [127.0.0.1].
 */
export function heloName({ emailHeloName, publicUrl }: Config): string | undefined {
  // URL gives an internationalised name in its ASCII form.
  const name = emailHeloName ?? new URL(publicUrl).hostname.replace(/\.$/, '');
  const bare = name.replace(/^\[|\]$/g, '');
  if (isIP(bare)) return isIP(bare) === 6 ? `[IPv6:${bare}]` : `[${bare}]`;
  return emailHeloName ?? (/^[a-z\d-]+(\.[a-z\d-]+)+$/.test(name) ? name : undefined);
}

export function createSmtpPool(host: string, config: Config): SmtpPool {
  const { port, tls } = smtpEndpoint(host, config);
  const { emailUser: user, emailPass: pass, emailOauthTokenUrl } = config;
  const tokens = emailOauthTokenUrl ? new AccessTokens(emailOauthTokenUrl, config) : undefined;
  const transport = createTransport({
    pool: true,
    host,
    port,
    secure: tls === 'implicit',
    requireTLS: tls === 'starttls',
    ignoreTLS: tls === 'none',
    name: heloName(config),
    auth: tokens
      ? { type: 'OAuth2', user, provisionCallback: provideFrom(tokens) }
      : user === undefined
        ? undefined
        : { user, pass },
    maxConnections: config.emailMaxConnections,
    maxMessages: 1000,
    // Nodemailer retries once, for a pooled connection that the server has closed. Our queue does all other retrying.
    maxRequeues: 1,
    // Without forceAuth, a server that offers no login would get the mail without one, and refuse it for good.
    forceAuth: user !== undefined,
    dnsTimeout: 10 * SECOND,
    connectionTimeout: 10 * SECOND,
    greetingTimeout: 10 * SECOND,
    socketTimeout: 30 * SECOND,
    disableFileAccess: true,
    disableUrlAccess: true,
  });
  transport.use('stream', ({ message, data }, done) => {
    // Not a closure: V8 puts one that is assigned to a property in its old generation, and the mail with it.
    message.createReadStream = streamOf.bind(null, message, data as Tracked);
    done();
  });
  const loggedIn = <Result>(work: () => Promise<Result>): Promise<Result> =>
    tokens ? renewingOnce(tokens, work) : work();

  return {
    verify: () => loggedIn(() => transport.verify()),
    close: () => transport.close({ force: true }),
    async sendMail(message) {
      const body = { wasRead: false };
      const tracked: Tracked = {
        ...message,
        ...uniqueParts(message),
        onRead: () => (body.wasRead = true),
      };
      try {
        return await loggedIn(() => transport.sendMail(tracked));
      } catch (error) {
        // Nodemailer's error is the same for a connection that broke before the message and after it.
        if (!body.wasRead) Object.assign(error as object, { unsent: true });
        throw error;
      }
    },
  };
}

/** Streams a message in one piece, since each piece costs a system call and a packet. */
function streamOf(message: MimeNode, { onRead }: Tracked): Readable {
  return new Readable({
    read() {
      onRead();
      this.push(writeMime(message));
      this.push(null);
    },
  });
}

function provideFrom(tokens: AccessTokens): Provide {
  return (_user, wasRefused, done) => {
    if (wasRefused) tokens.discard();
    tokens.get().then((token) => done(null, token), done);
  };
}

/**
 * Repeats `work` with a new token when the login is refused. Nodemailer does so only after a
 * challenge, which Gmail sends and Microsoft 365 does not.
 */
async function renewingOnce<Result>(
  tokens: AccessTokens,
  work: () => Promise<Result>,
): Promise<Result> {
  const { discarded } = tokens;
  const attempt = (): Promise<Result> =>
    work().catch((error: unknown) => {
      for (const key of ['message', 'stack', 'response']) {
        const text = detail(error, key);
        if (typeof text === 'string') Reflect.set(error as object, key, tokens.hideSecrets(text));
      }
      throw error;
    });
  try {
    return await attempt();
  } catch (error) {
    if (detail(error, 'code') !== 'EAUTH' || !(Number(detail(error, 'responseCode')) >= 500))
      throw error;
    // Connections that are refused together share one new token.
    if (tokens.discarded === discarded) tokens.discard();
    return attempt();
  }
}

/** A mail's boundary and Message-ID. Nodemailer would call OpenSSL six times for them, while Node draws UUIDs from a buffer. */
function uniqueParts(message: object): SendMailOptions {
  const sender = String(detail(detail(message, 'from'), 'address'));
  const domain = domainToASCII(sender.slice(sender.lastIndexOf('@') + 1));
  return {
    baseBoundary: randomUUID().slice(-12),
    ...(domain && { messageId: `<${randomUUID()}@${domain}>` }),
  };
}

/** False when the connection broke at a point where the server may have taken the message. */
export function surelyNotDelivered(error: unknown): boolean {
  const text = (key: string): string => String(detail(error, key));
  return (
    detail(error, 'unsent') === true ||
    Number(detail(error, 'responseCode')) >= 400 ||
    // The rest serve a host's own transport, of which only the error is known.
    text('syscall') === 'connect' ||
    /^(EDNS|ETLS|EAUTH|ENOAUTH|EOAUTH2|EENVELOPE)$/.test(text('code')) ||
    /CERT|^UNABLE_TO_|WRONG_VERSION_NUMBER|^ECONNREFUSED$/.test(text('originalCode')) ||
    /^(Greeting never received|Invalid greeting|Connection timeout|TLS handshake)/.test(
      text('message'),
    )
  );
}

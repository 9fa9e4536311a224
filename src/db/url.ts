import { isIP } from 'node:net';
import path from 'node:path';
import { SetupError } from '../base/errors';
import { UrlParameters } from './url-parameters';
import { parseTls, type TlsWishes } from './url-tls';

export interface ServerTarget extends TlsWishes {
  dialect: 'mysql' | 'postgres';
  host: string;
  port: number;
  database: string;
  username: string;
  password: string;
  socketPath?: string;
  /** PostgreSQL: the search path, whose first schema holds our tables. */
  schemas?: string[];
  /** PostgreSQL: settings to send when connecting. */
  options?: string;
  /** PostgreSQL: the server is a pooler, which takes no settings when connecting. */
  pooled?: boolean;
}

export type DatabaseTarget = { dialect: 'sqlite'; storage: string } | ServerTarget;

/** Other tools add their driver's name, as in `mysql2:` and `postgresql+psycopg:`. */
const SCHEME = /^(?:(mysql2?|mariadb)|postgres(?:ql)?|postgis)(?:\+\w+)?:$/;
const PORTS = { mysql: 3306, postgres: 5432 };

/** Messages never quote the URL, which holds a password. */
export function parseDatabaseUrl(text: string): DatabaseTarget {
  const file = /^sqlite:(?:\/\/)?(.+)$/i.exec(text)?.[1];
  if (file) return { dialect: 'sqlite', storage: file === ':memory:' ? file : path.resolve(file) };

  // A URL that names a socket in a parameter may have no host.
  const url = URL.parse(
    text.replace(/^jdbc:/i, '').replace(/^([^/]*\/\/(?:[^/]*@)?)\//, '$1localhost/'),
  );
  const scheme = SCHEME.exec(url?.protocol ?? '');
  if (!url?.hostname || !scheme || url.hash || url.pathname.length < 2) {
    throw new SetupError(
      'must be mysql://user:password@host:3306/database or sqlite:PATH. Percent-encode any # / ? or % in the password. PostgreSQL takes postgres://user:password@host:5432/database',
    );
  }
  const dialect = scheme[1] ? 'mysql' : 'postgres';
  const parameters = new UrlParameters(url.searchParams);
  const target: ServerTarget = {
    dialect,
    ...parseServer(url, parameters, PORTS[dialect]),
    database: decode(url.pathname.slice(1)),
    username: parameters.take('user') ?? decode(url.username),
    password: parameters.take('password') ?? decode(url.password),
    ...parseTls(parameters, dialect),
    ...(dialect === 'postgres' && parseSession(parameters)),
  };
  parameters.refuseTheRest();
  // For an IP address, mysql2 would check the certificate against the name localhost.
  if (dialect === 'mysql' && target.ssl?.verifyIdentity && isIP(target.host)) {
    throw new SetupError(
      'can check a certificate only against a host name. Use the name, or ssl-mode=VERIFY_CA',
    );
  }
  return target;
}

function parseServer(
  url: URL,
  parameters: UrlParameters,
  usualPort: number,
): Pick<ServerTarget, 'host' | 'port' | 'socketPath'> {
  const host = parameters.take('host') ?? decode(url.hostname).replace(/^\[|\]$/g, '');
  const port = Number((parameters.take('port') ?? url.port) || usualPort);
  if (host.includes(','))
    throw new SetupError('names several hosts. Give the one that takes writes');
  if (!Number.isInteger(port)) throw new SetupError('has a port that is not a number');
  const socketPath = parameters.take('socket', 'socketpath', 'unixsocket');
  return host.startsWith('/')
    ? { host: 'localhost', port, socketPath: host }
    : { host, port, socketPath };
}

function parseSession(parameters: UrlParameters): Partial<ServerTarget> {
  return {
    schemas: parameters
      .take('schema', 'currentschema', 'searchpath')
      ?.split(',')
      .map((name) => name.trim().replace(/^"(.*)"$/, '$1')),
    options: parameters.take('options'),
    pooled: parameters.take('pgbouncer') === 'true' || undefined,
  };
}

function decode(part: string): string {
  try {
    return decodeURIComponent(part);
  } catch {
    throw new SetupError('has a stray % sign. Write it as %25');
  }
}

import type { Sequelize } from 'sequelize';
import { describeError, detail, SetupError } from '../base/errors';
import { isLoopback } from '../base/network';
import { parseDatabaseUrl, type DatabaseTarget } from '../db/url';
import type { ConfigFile } from './config-file';
import type { HostOptions, SparekeyOptions } from './options';
import { conflicts, warnings, type Mode } from './rules';
import { envName, SETTING_NAMES, SETTINGS, type SettingName, type Settings } from './schema';

export const DATA_FOLDER = '.data';
const QUOTES =
  'stands in quotes, which count as part of it. Some tools, such as docker --env-file, do not take them off';
const STANDALONE_ONLY = ['port', 'host', 'metricsPort', 'metricsHost'];
const DATABASE_SETTINGS = ['databaseUrl', 'databasePoolSize', 'usersTable'] as const;
/** Names that belong together. A config file that has one of a group takes none of it from the environment. */
const GROUPS = [
  /^(databaseUrl|sequelize)$/,
  /^(publicUrl|domain)$/,
  /^(email.*|transport)$/,
  /^(users.*|userStore)$/,
  /^(passwordFormat|hashPassword)$/,
];
/** A host's environment may hold these with a meaning of its own, such as LOG_LEVEL=debug. */
const COMMON_NAMES = ['logLevel', 'host', 'port'];

/** For each host option: what it must be, and how to tell. */
const HOST_OPTIONS: Record<keyof HostOptions, [string, (value: unknown) => boolean]> = {
  sequelize: ['a Sequelize instance', hasMethod('getDialect')],
  transport: ['a Nodemailer transport', hasMethod('sendMail')],
  logger: [
    'an object with info, warn and error',
    (value) => ['info', 'warn', 'error'].every((name) => hasMethod(name)(value)),
  ],
  loginUrl: ['text', (value) => typeof value === 'string'],
  worker: ['true or false', (value) => typeof value === 'boolean'],
  onPasswordReset: ['a function', isFunction],
  userStore: [
    'an object with findByEmail, findById and setPassword',
    (value) => ['findByEmail', 'findById', 'setPassword'].every((name) => hasMethod(name)(value)),
  ],
  checkPassword: ['a function', isFunction],
  hashPassword: ['a function', isFunction],
  verifyPassword: ['a function', isFunction],
  clock: ['a function', isFunction],
};

export interface Config extends Settings, HostOptions {
  sequelize?: Sequelize;
  mode: Mode;
  publicUrl: string;
  databaseUrl: DatabaseTarget;
  signup: 'open' | 'closed';
  /** Where our routes are, as browsers see them: the sub-path of `publicUrl`, then `mountPath`. */
  basePath: string;
  baseUrl: string;
  subPath: string;
  https: boolean;
  /** Mail goes to the local inbox. */
  localInbox: boolean;
  /** To be logged at start. */
  warnings: string[];
}

export function configFromEnvironment(
  environment: Record<string, string | undefined>,
  mode: Mode,
): Config {
  const names = mode === 'database' ? DATABASE_SETTINGS : SETTING_NAMES;
  return parse(
    Object.fromEntries(names.map((name) => [name, environment[envName(name)]])),
    mode,
    environment.NODE_ENV,
    envName,
  );
}

export function configFromOptions(options: SparekeyOptions): Config {
  return parse({ ...options }, 'mounted', process.env.NODE_ENV, (name) => name);
}

/** The settings that a command takes from the environment, since the file leaves them out. */
function inheritedSettings(
  { options }: ConfigFile,
  environment: Record<string, string | undefined>,
  mode: Mode,
): SettingName[] {
  const named = Object.keys(options);
  const settled = GROUPS.filter((group) => named.some((name) => group.test(name)));
  return SETTING_NAMES.filter(
    (name) =>
      !named.includes(name) &&
      !settled.some((group) => group.test(name)) &&
      (mode === 'standalone' || !STANDALONE_ONLY.includes(name)) &&
      (!COMMON_NAMES.includes(name) || isValid(name, environment[envName(name)])),
  );
}

/** The settings that commands take from the environment, and that an app which mounts the file's options never gets. */
export function settingsNotPassedOn(
  file: ConfigFile,
  environment: Record<string, string | undefined>,
): SettingName[] {
  return inheritedSettings(file, environment, 'mounted').filter(
    (name) => !COMMON_NAMES.includes(name) && tidy(name, environment[envName(name)]) !== undefined,
  );
}

/** For commands: the file's options, and from the environment what the file leaves out. */
export function configFromFile(
  file: ConfigFile,
  environment: Record<string, string | undefined>,
  mode: Mode,
): Config {
  const { options } = file;
  const inherited = inheritedSettings(file, environment, mode);
  const input = Object.entries({
    ...Object.fromEntries(inherited.map((name) => [name, environment[envName(name)]])),
    ...options,
    // A transport stands for SMTP, so that neither EMAIL_HOST nor the local inbox is called for.
    ...(Boolean(options.transport) && !options.emailDelivery && { emailDelivery: 'smtp' }),
  }).filter(([name]) => mode !== 'database' || ['sequelize', ...DATABASE_SETTINGS].includes(name));
  if ('databaseUrl' in options && !options.databaseUrl && !options.sequelize)
    throw new SetupError(
      `databaseUrl is empty in ${file.name}. Set the variable that it is read from`,
    );
  return parse(Object.fromEntries(input), mode, environment.NODE_ENV, (name) =>
    inherited.includes(name) ? envName(name) : name,
  );
}

function isValid(name: SettingName, value: unknown): boolean {
  try {
    SETTINGS[name](tidy(name, value));
    return true;
  } catch {
    return false;
  }
}

function hasMethod(name: string): (value: unknown) => boolean {
  return (value) => isFunction(isFunction(value) ? Reflect.get(value, name) : detail(value, name));
}

function isFunction(value: unknown): value is object {
  return typeof value === 'function';
}

function keptQuotes(value: unknown): boolean {
  return typeof value === 'string' && /^("[^"]*"|'[^']*')$/.test(value.trim());
}

/** An empty value means unset. A password keeps its spaces. */
function tidy(name: string, value: unknown): unknown {
  if (typeof value !== 'string') return value ?? undefined;
  if (value.trim() === '') return undefined;
  return name === 'emailPass' ? value : value.trim();
}

/** `spell` gives a setting's name as the reader wrote it. */
function parse(
  input: Record<string, unknown>,
  mode: Mode,
  nodeEnv: string | undefined,
  spell: (name: SettingName) => string,
): Config {
  const has = (name: string): boolean => tidy(name, input[name]) !== undefined;
  const mistakes: string[] = [];

  const settings = Object.fromEntries(
    SETTING_NAMES.map((name) => {
      try {
        return [name, SETTINGS[name](tidy(name, input[name]))];
      } catch (error) {
        mistakes.push(
          `${spell(name)} ${describeError(error)}${keptQuotes(input[name]) ? `. Its value ${QUOTES}` : ''}`,
        );
        return [name, SETTINGS[name](undefined)];
      }
    }),
  ) as Settings;
  const host = pickHostOptions(input, mode, mistakes);

  const publicUrl =
    settings.publicUrl ??
    (settings.domain ? `https://${settings.domain}` : `http://localhost:${settings.port}`);
  const url = URL.parse(publicUrl) ?? undefined;
  if (!url) mistakes.push(`${spell('domain')} must look like example.com`);
  const given = {
    mode,
    settings,
    host,
    publicUrl: url,
    isProduction: nodeEnv === 'production',
    has,
    spell,
  };
  mistakes.push(...conflicts(given));
  if (!url || mistakes.length > 0) {
    throw new SetupError(
      ['Sparekey cannot start with these settings:', ...mistakes].join('\n  - '),
    );
  }

  const subPath = url.pathname.replace(/\/$/, '');
  return {
    ...settings,
    ...host,
    mode,
    publicUrl: url.origin + subPath,
    databaseUrl: settings.databaseUrl ?? parseDatabaseUrl(`sqlite:${DATA_FOLDER}/sparekey.sqlite`),
    signup:
      settings.signup ??
      (settings.usersTable || host.userStore || host.loginUrl || settings.emailDelivery === 'off'
        ? 'closed'
        : 'open'),
    subPath,
    basePath: subPath + settings.mountPath,
    baseUrl: url.origin + subPath + settings.mountPath,
    https: url.protocol === 'https:',
    localInbox:
      mode !== 'mounted' &&
      !settings.emailHost &&
      !settings.emailDelivery &&
      isLoopback(url.hostname) &&
      isLoopback(settings.host),
    warnings: [
      ...warnings(given),
      ...SETTING_NAMES.filter((name) => keptQuotes(input[name])).map(
        (name) => `The value of ${spell(name)} ${QUOTES}`,
      ),
    ],
  };
}

function pickHostOptions(
  input: Record<string, unknown>,
  mode: Mode,
  mistakes: string[],
): Pick<Config, keyof HostOptions> {
  const picked: Record<string, unknown> = {};
  for (const [name, given] of Object.entries(input)) {
    const value = tidy(name, given);
    if (value === undefined) continue;
    if (Object.hasOwn(HOST_OPTIONS, name)) {
      const [expected, fits] = HOST_OPTIONS[name as keyof HostOptions];
      if (fits(value)) picked[name] = value;
      else mistakes.push(`${name} must be ${expected}`);
    } else if (mode === 'mounted' && STANDALONE_ONLY.includes(name)) {
      mistakes.push(`${name} applies to "sparekey serve" only. Remove it`);
    } else if (!Object.hasOwn(SETTINGS, name)) {
      const fold = (text: string): string => text.replaceAll('_', '').toLowerCase();
      const meant = [...SETTING_NAMES, ...Object.keys(HOST_OPTIONS)].find(
        (known) => fold(known) === fold(name),
      );
      mistakes.push(
        `${name} is not an option. ${meant ? `Write ${meant}` : 'See docs/configuration.md'}`,
      );
    }
  }
  return picked;
}

import { EventEmitter } from 'node:events';
import { openDatabase } from '../../app/instance';
import { SetupError } from '../../base/errors';
import { missingFile, withScratchCopy } from '../../db/scratch-copy';
import { requireAddress } from '../../flows/operator/users';
import { Mailer } from '../../mail/mailer';
import { Texts } from '../../rendering/texts';
import { Views } from '../../rendering/views';
import { settingsNotPassedOn, type Config } from '../../settings/config';
import { readEnvironment } from '../../settings/env-file';
import { envName } from '../../settings/schema';
import { describeMissing, leavingFileAlone } from '../look';
import { loadConfig, loadConfigFile } from '../run';
import { checkAccounts } from './accounts';
import { checkDatabase } from './database';
import { checkMail } from './mail';
import { check, warn } from './report';

/** Creates nothing and runs no migration. One failure does not hide the checks that can still run. */
export async function doctor({
  mailTo,
  mounted = false,
}: {
  mailTo?: string;
  mounted?: boolean;
}): Promise<void> {
  const recipient = mailTo === undefined ? undefined : requireAddress(mailTo);
  const loaded = await check('settings', 'Correct the setting', async () => {
    const { config, source } = await loadSettings(mounted);
    const mailer = new Mailer(
      config,
      new Texts(config.appName, config.viewsDir),
      new Views(config.viewsDir),
      new EventEmitter(),
    );
    return [`${source}links start with ${config.baseUrl}`, { config, mailer }];
  });
  if (!loaded) return;
  const { config, mailer } = loaded;
  for (const warning of config.warnings) warn('settings', warning);
  const missing = missingFile(config.databaseUrl, config.sequelize);
  await (missing ? checkWithoutDatabase(missing, config) : leavingFileAlone(config, checkDatabase));
  if (mounted && !mailer.pool && !config.emailDelivery && !recipient)
    warn('mail', 'not checked, since EMAIL_HOST is not set');
  else await checkMail(config, mailer, recipient);
  mailer.close();
}

async function loadSettings(mounted: boolean): Promise<{ config: Config; source: string }> {
  const file = await loadConfigFile();
  if (file) {
    // A file that names the host's login is for `sparekey(options)`, and is held to its rules.
    const mode = mounted || file.options.loginUrl ? 'mounted' : 'standalone';
    const config = await loadConfig(mode);
    const missed = mode === 'mounted' ? settingsNotPassedOn(file, readEnvironment()) : [];
    const warnings = missed.map(
      (name) =>
        `${envName(name)} is set, and commands use it, but your app does not. Add ${name} to ${file.name}`,
    );
    return {
      config: { ...config, warnings: [...config.warnings, ...warnings] },
      source: `read from ${file.name}; `,
    };
  }
  const config = await loadConfig(mounted ? 'command' : 'standalone');
  return { config: mounted ? { ...config, localInbox: false } : config, source: '' };
}

async function checkWithoutDatabase(file: string, config: Config): Promise<void> {
  if (config.usersTable) {
    await check('database', '', () => {
      throw new SetupError(describeMissing(file, config));
    });
    return;
  }
  warn('database', describeMissing(file, config));
  if (!config.userStore) return;
  await withScratchCopy(null, async (databaseUrl) => {
    const db = openDatabase({ ...config, databaseUrl, sequelize: undefined });
    await checkAccounts(db, config, false).finally(() => db.sequelize.close());
  });
}

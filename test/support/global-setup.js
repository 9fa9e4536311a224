const { execFile } = require('node:child_process');
const fs = require('node:fs');
const os = require('node:os');
const { promisify } = require('node:util');
const { chosenDatabases, createDatabase, URL_VARIABLES } = require('./databases');
const { hasMariaDb, installMariaDb, startMariaDb } = require('./mariadb');
const { hasPostgres, installPostgres, startPostgres } = require('./postgres');
const { afterwards, cleanUpAll } = require('./machine');
const { CLI } = require('./processes');

/** Installing is slow, so it is done once, and each server starts from a copy. */
async function installOnce(variable, install) {
  const folder = await install();
  afterwards(() => fs.rmSync(folder, { recursive: true, force: true }));
  process.env[variable] = folder;
}

// The zones are far from UTC and from Node's, so that every test would show a dependence on either.
const SERVERS = {
  mysql: {
    program: 'mariadbd',
    isInstalled: hasMariaDb,
    async start() {
      await installOnce('TEST_MARIADB_PRISTINE', installMariaDb);
      return startMariaDb([
        '--default-time-zone=-11:00',
        // Nothing here outlives the run, so nothing waits for the disk.
        '--innodb-flush-log-at-trx-commit=2',
        '--innodb-flush-method=nosync',
        '--innodb-file-per-table=0',
        '--innodb-doublewrite=0',
        '--innodb-stats-persistent=0',
        '--debug-no-sync',
      ]);
    },
  },
  postgres: {
    program: 'PostgreSQL',
    isInstalled: hasPostgres,
    async start() {
      await installOnce('TEST_POSTGRES_PRISTINE', installPostgres);
      return startPostgres({
        timezone: 'Pacific/Niue',
        synchronous_commit: 'off',
        max_connections: 200,
      });
    },
  },
};

async function provide(dialect) {
  const { program, isInstalled, start } = SERVERS[dialect];
  const variable = URL_VARIABLES[dialect];
  if (process.env[variable]) return makeTemplate(dialect);
  if (!isInstalled) {
    const message = `${program} is not installed and ${variable} is not set`;
    if (process.env.CI) throw new Error(`${message}, and no suite may skip in CI`);
    console.warn(`\nThe tests on that database are skipped: ${message}.`);
    return;
  }
  const server = await start();
  afterwards(server.remove);
  process.env[variable] = server.url;
  await makeTemplate(dialect);
}

const TEMPLATES = {
  sqlite: (db) => db.query('PRAGMA wal_checkpoint(TRUNCATE)').then(() => db.file),
  mysql: dump,
  postgres: (db) => db.name,
};

/** Migrates one database for `createMigratedDatabase`. SQLite copies its file, PostgreSQL copies it by name, and MySQL gets its statements. */
async function makeTemplate(dialect) {
  if (!fs.existsSync(CLI)) return;
  const db = await createDatabase(dialect);
  await promisify(execFile)(process.execPath, [CLI, 'migrate'], {
    cwd: os.tmpdir(),
    env: { DATABASE_URL: db.url },
  });
  process.env[`TEST_TEMPLATE_${dialect}`] = await TEMPLATES[dialect](db);
}

async function dump(db) {
  const statements = [];
  for (const table of await db.tables())
    statements.push((await db.query(`SHOW CREATE TABLE ${table}`))[0]['Create Table']);
  return [
    ...statements,
    `INSERT INTO sparekey_migrations SELECT * FROM ${db.name}.sparekey_migrations`,
  ].join(';');
}

module.exports = async () => {
  globalThis.cleanUpServers = cleanUpAll;
  const results = await Promise.allSettled(
    chosenDatabases().map((dialect) => (dialect in SERVERS ? provide : makeTemplate)(dialect)),
  );
  const failed = results.find(({ status }) => status === 'rejected');
  if (!failed) return;
  await cleanUpAll();
  throw failed.reason;
};

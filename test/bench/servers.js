const { createDatabase } = require('../support/databases');
const { cleanUpAll } = require('../support/machine');
const { hasMariaDb, startMariaDb } = require('../support/mariadb');
const { hasPostgres, startPostgres } = require('../support/postgres');

/**
 * The database servers, each with durable commits and with room for a million accounts and their
 * tokens, as a server that held them would have. `numbers` is a table whose column `seq` counts from 1.
 */
const SERVERS = {
  mysql: {
    title: 'MariaDB',
    isInstalled: hasMariaDb,
    start: () =>
      startMariaDb([
        '--innodb-flush-log-at-trx-commit=1',
        '--innodb-buffer-pool-size=1G',
        '--innodb-log-file-size=512M',
      ]),
    numbers: (count) => `seq_1_to_${count}`,
    analyse: (table) => `ANALYZE TABLE \`${table}\``,
  },
  postgres: {
    title: 'PostgreSQL',
    isInstalled: hasPostgres,
    start: () =>
      startPostgres({
        fsync: 'on',
        full_page_writes: 'on',
        autovacuum: 'on',
        shared_buffers: '1GB',
        min_wal_size: '80MB',
        max_wal_size: '1GB',
      }),
    numbers: (count) => `generate_series(1, ${count}) AS seq`,
    analyse: (table) => `VACUUM ANALYZE \`${table}\``,
  },
};

async function versionOf(dialect, url) {
  const db = await createDatabase(dialect, url);
  const [{ version }] = await db.query('SELECT VERSION() AS version');
  await cleanUpAll();
  return /\d+(\.\d+)+/.exec(version)[0];
}

module.exports = { SERVERS, versionOf };

const { randomBytes } = require('node:crypto');
const fs = require('node:fs');
const path = require('node:path');
const { afterwards, temporaryFolder } = require('./machine');
const { openSqlite } = require('./sqlite');

const TITLES = { sqlite: 'SQLite', mysql: 'MySQL', postgres: 'PostgreSQL' };
/** Where global-setup.js, or whoever runs the tests, puts each server's URL. */
const URL_VARIABLES = { mysql: 'TEST_DATABASE_URL', postgres: 'TEST_POSTGRES_URL' };

/** The databases that TEST_DATABASES chooses, and otherwise all. */
function chosenDatabases() {
  const chosen = process.env.TEST_DATABASES?.split(',').map((name) => name.trim());
  if (chosen?.some((name) => !Object.hasOwn(TITLES, name)))
    throw new Error(`TEST_DATABASES must list some of: ${Object.keys(TITLES)}`);
  return chosen ?? Object.keys(TITLES);
}

function on(dialect, name, suite) {
  const runs =
    chosenDatabases().includes(dialect) &&
    (dialect === 'sqlite' || process.env[URL_VARIABLES[dialect]]);
  (runs ? describe : describe.skip)(name, () => suite(dialect));
}

const onMysql = (name, suite) => on('mysql', name, suite);
const onPostgres = (name, suite) => on('postgres', name, suite);

/** Runs a suite once on each database. */
function onEachDatabase(suite) {
  for (const [dialect, title] of Object.entries(TITLES)) on(dialect, `on ${title}`, suite);
}

/** Runs a suite once on each database that is a server. */
function onEachServer(name, suite) {
  for (const dialect of Object.keys(URL_VARIABLES))
    on(dialect, `${name}, on ${TITLES[dialect]}`, suite);
}

const KINDS = {
  sqlite: {
    create: createSqlite,
    list: "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite_%'",
  },
  mysql: { create: createMysql, list: 'SHOW TABLES' },
  postgres: {
    create: createPostgres,
    list: 'SELECT tablename FROM pg_tables WHERE schemaname = current_schema()',
  },
};

/**
 * An empty database, with a connection that does not go through the product. `query` takes `?`
 * parameters and backticks. `options` may give its `name`, and on PostgreSQL the rest of the CREATE as `clauses`.
 */
async function createDatabase(
  dialect,
  serverUrl = process.env[URL_VARIABLES[dialect]],
  options = {},
) {
  const { create, list } = KINDS[dialect];
  const name = options.name ?? `sparekey_test_${randomBytes(6).toString('hex')}`;
  const database = await create(serverUrl, { ...options, name });
  const tables = async () =>
    (await database.query(list)).map((row) => Object.values(row)[0]).sort();
  return {
    ...database,
    name,
    dialect,
    tables,
    count: async (from) => Number((await database.query(`SELECT COUNT(*) AS n FROM ${from}`))[0].n),
    /** Every row of every table, as one text. */
    dump: async () =>
      JSON.stringify(
        await Promise.all(
          (await tables()).map((table) => database.query(`SELECT * FROM \`${table}\``)),
        ),
      ),
  };
}

/** The same with Sparekey's tables, if global-setup.js has made some to copy. That is quicker than migrating. */
function createMigratedDatabase(dialect) {
  return createDatabase(dialect, undefined, { template: process.env[`TEST_TEMPLATE_${dialect}`] });
}

function createSqlite(_, { template }) {
  const file = path.join(temporaryFolder(), 'test.sqlite');
  if (template) fs.copyFileSync(template, file);
  return { url: `sqlite:${file}`, file, query: openSqlite(file).query };
}

async function createMysql(serverUrl, { name, template = '' }) {
  const mysql = require('mysql2/promise');
  const url = new URL(serverUrl);
  const admin = await mysql.createConnection({ uri: serverUrl, multipleStatements: true });
  await admin.query(`CREATE DATABASE ${name}; USE ${name}; ${template}`).finally(() => admin.end());
  url.pathname = name;
  const pool = mysql.createPool({ uri: url.href, connectionLimit: 2, supportBigNumbers: true });
  afterwards(() => pool.query(`DROP DATABASE ${name}`).finally(() => pool.end()));
  return { url: url.href, query: async (sql, values) => (await pool.query(sql, values))[0] };
}

/** Rewrites the SQL that MySQL and SQLite share, apart from its string literals. */
function forPostgres(sql) {
  let parameters = 0;
  return sql.replace(/'[^']*'|[`?]|\b(?:(?:VAR)?BINARY\(\d+\)|BLOB\b)/g, (found) => {
    if (found.startsWith("'")) return found;
    if (found === '?') return `$${(parameters += 1)}`;
    return found === '`' ? '"' : 'bytea';
  });
}

async function createPostgres(serverUrl, { name, template, clauses = '' }) {
  const pg = require('pg');
  async function administer(sql) {
    const admin = new pg.Client({ connectionString: serverUrl });
    await admin.connect();
    await admin.query(sql).finally(() => admin.end());
  }
  await administer(`CREATE DATABASE ${name} ${template ? `TEMPLATE ${template}` : clauses}`);
  const url = new URL(serverUrl);
  url.pathname = name;
  const bigint = (text) => (Number.isSafeInteger(Number(text)) ? Number(text) : text);
  const getTypeParser = (oid) =>
    oid === pg.types.builtins.INT8 ? bigint : pg.types.getTypeParser(oid);
  const pool = new pg.Pool({ connectionString: url.href, max: 2, types: { getTypeParser } });
  // A test that kills the server also ends the idle connections.
  pool.on('error', () => undefined);
  afterwards(() => pool.end().then(() => administer(`DROP DATABASE ${name} WITH (FORCE)`)));
  const query = async (sql, values) => (await pool.query(forPostgres(sql), values)).rows;
  return { url: url.href, query };
}

module.exports = {
  URL_VARIABLES,
  chosenDatabases,
  onEachDatabase,
  onEachServer,
  onMysql,
  onPostgres,
  createDatabase,
  createMigratedDatabase,
};

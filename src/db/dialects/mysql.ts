import { QueryTypes, type Transaction } from 'sequelize';
import { driverDetail, SetupError } from '../../base/errors';
import { padded } from '../binder';
import type { Column, Connection, Dialect, Hits, TableShape, Totals } from './dialect';
import { connectionOptions } from './mysql-session';

// Record changed since read, lock wait time-out, and deadlock, which is also how Galera reports a lost race.
const CONFLICTS = [1020, 1205, 1213];
// The server is read-only, in three ways.
const READ_ONLY = [1290, 1792, 1836];
// Disk full, too many connections, Galera node not ready, shutting down, table full, failed commit, the
// user's connections and hourly allowance used up, interrupted, killed, and dropped for being idle.
const OUTAGES = [1021, 1040, 1047, 1053, 1114, 1180, 1203, 1226, 1317, 1927, 4031];
// The table, column, index or row exists, and the table's definition has changed or is changing.
const SCHEMA_RACES = [1050, 1060, 1061, 1062, 1412, 1684];

const IS_TABLE = "TABLE_SCHEMA = COALESCE(NULLIF($1, ''), DATABASE()) AND TABLE_NAME = $2";

const LOCK = "CONCAT('sparekey:', LEFT(SHA2(DATABASE(), 256), 40))";
const LOCK_WAIT_SECONDS = 120;

function hasNumber(error: unknown, numbers: number[]): boolean {
  return numbers.includes(Number(driverDetail(error, 'errno')));
}

function asText(column: Column): string {
  return `CAST(${column.quoted} AS CHAR)`;
}

/** Whether `=` on the column itself finds an address in any case. Turkish collations keep I and i apart. */
function ignoresCase({ collation }: Column): boolean {
  return collation !== null && collation.endsWith('_ci') && !/turkish|_tr_/.test(collation);
}

/**
 * A parameter in a column's charset and collation, so that the column's index serves. A character that the
 * charset lacks becomes a question mark. Without the inner conversion, MySQL 8 would make that an error.
 */
function inCharsetOf({ charset, collation }: Column, parameter: string): string {
  if (!charset || !collation) return parameter;
  return `CONVERT(CONVERT(${parameter} USING utf8mb4) USING ${charset}) COLLATE ${collation}`;
}

/** The parameters of `IS_TABLE`. MySQL's schemas are its databases. */
function splitName(name: string): [schema: string, table: string] {
  const [table = '', schema = ''] = name.split('.').reverse();
  return [schema, table];
}

async function readTable(db: Connection, wanted: string): Promise<TableShape | null> {
  type Row = Pick<Column, 'name' | 'type' | 'charset' | 'collation'> & {
    width: unknown;
    tableName: string;
    schemaName: string;
    home: string;
  };
  const rows = await db.select<Row>(
    `SELECT COLUMN_NAME AS name, CAST(DATA_TYPE AS CHAR) AS type, CHARACTER_MAXIMUM_LENGTH AS width,
       CHARACTER_SET_NAME AS \`charset\`, COLLATION_NAME AS \`collation\`,
       CAST(TABLE_NAME AS CHAR) AS tableName, CAST(TABLE_SCHEMA AS CHAR) AS schemaName, DATABASE() AS home
     FROM information_schema.COLUMNS WHERE ${IS_TABLE} ORDER BY ORDINAL_POSITION`,
    splitName(wanted),
  );
  const [first] = rows;
  if (!first) return null;
  const path = [...(first.schemaName === first.home ? [] : [first.schemaName]), first.tableName];
  const columns = rows.map(({ name, type, width, charset, collation }) => ({
    name,
    quoted: db.quote(name),
    type,
    binary: /binary|blob/.test(type),
    width: Number(width),
    charset,
    collation,
  }));
  return { name: path.join('.'), quoted: path.map((part) => db.quote(part)).join('.'), columns };
}

/** Asks for the lock a second at a time, to stay under the query time-out. */
async function takeLock(db: Connection, transaction: Transaction): Promise<void> {
  for (let waited = 0; waited < LOCK_WAIT_SECONDS; waited += 1) {
    const sql = `SELECT GET_LOCK(${LOCK}, 1) AS held`;
    const [row] = await db.select<{ held: unknown }>(sql, [], transaction);
    if (Number(row?.held) === 1) return;
  }
  throw new SetupError('Another migration is still running. Wait for it to end, then try again');
}

/**
 * MySQL has no RETURNING, so LAST_INSERT_ID(expr) carries one row's new count back. Those of several
 * are read afterwards. Outside a transaction they may include another instance's hits, which errs towards refusing.
 */
async function addHits(
  db: Connection,
  rows: Hits[],
  now: number,
  transaction?: Transaction,
): Promise<Totals> {
  // Rows are locked in one order, so that two instances do not deadlock.
  const tuples = rows
    .toSorted((a, b) => (a.id < b.id ? -1 : 1))
    .map(({ id, hits, pending, expiration }) => [id, hits, pending, expiration]);
  // MySQL assigns from left to right, so the later assignments see the new count.
  const sql = `INSERT INTO sparekey_counters (id, hits, pending, expiration) VALUES ?
    ON DUPLICATE KEY UPDATE hits = LAST_INSERT_ID(IF(expiration <= ?, 0, hits) + VALUES(hits)),
      pending = IF(hits = VALUES(hits), 0, pending) + VALUES(pending),
      expiration = IF(hits = VALUES(hits), VALUES(expiration), expiration)`;
  const upsert = (): Promise<[number, number]> =>
    db.sequelize.query(sql, { type: QueryTypes.INSERT, replacements: [tuples, now], transaction });
  const [count, affected] = await (transaction ? upsert() : db.retrying(upsert));
  // An updated row counts as two affected rows.
  if (affected === rows.length) return rows;
  if (rows.length === 1) return rows.map(({ id }) => ({ id, hits: count }));
  const found = await db.sequelize.query<Totals[number]>(
    'SELECT id, hits FROM sparekey_counters WHERE id IN (?)',
    { type: QueryTypes.SELECT, replacements: [rows.map(({ id }) => id)], transaction },
  );
  const stored = new Map(found.map(({ id, hits }) => [id, hits]));
  return rows.map(({ id, hits }) => ({ id, hits: Math.max(hits, stored.get(id) ?? 0) }));
}

/** MySQL and MariaDB, with Galera. */
export const mysql: Dialect = {
  title: 'MySQL',
  embedded: false,
  connectionOptions,

  addHooks(sequelize) {
    // An UPDATE with a list of ids is new each time, so preparing it only adds round trips.
    sequelize.addHook(
      'beforeBulkUpdate',
      (options) => void Object.assign(options, { bindParam: false }),
    );
  },

  async checkBorrowedPool(db) {
    const [session] = await db.select<{ modes: string }>('SELECT @@SESSION.sql_mode AS modes');
    if (session?.modes.includes('NO_BACKSLASH_ESCAPES')) {
      throw new SetupError(
        'sequelize runs with NO_BACKSLASH_ESCAPES, under which its escaping is unsafe. Take that out of sql_mode, or pass databaseUrl instead',
      );
    }
  },

  isConflict: (error) => hasNumber(error, CONFLICTS),
  isReadOnly: (error) => hasNumber(error, READ_ONLY),
  isOutage: (error) => driverDetail(error, 'fatal') === true || hasNumber(error, OUTAGES),
  // On Galera the migration lock binds one node only.
  isMigrationRace: (error) => hasNumber(error, [...SCHEMA_RACES, ...CONFLICTS]),
  // Aurora's readers set only the second.
  readOnlySettings: 'SELECT @@global.read_only AS server, @@global.innodb_read_only AS engine',

  // The lock belongs to a connection, and the transaction pins that connection.
  async withMigrationLock(db, transaction, work) {
    await takeLock(db, transaction);
    try {
      await work();
    } finally {
      // After a deadlock Sequelize marks the transaction finished, but its connection still holds the lock.
      const unfinished = Object.create(transaction, {
        finished: { writable: true },
      }) as Transaction;
      await db.select(`SELECT RELEASE_LOCK(${LOCK})`, [], unfinished);
    }
  },

  addHits,
  inIdOrder: () => 'id IN (?)',

  least: 'LEAST',
  skipDuplicates: (key) => `ON DUPLICATE KEY UPDATE ${key} = ${key}`,

  readTable,
  asText,
  asStored: (column) => (column.binary ? column.quoted : asText(column)),
  asHex: (column) => `HEX(${column.quoted})`,
  idAsText: (column) => (column.binary ? `LOWER(HEX(${column.quoted}))` : asText(column)),

  compareId(column, operator, id, bind) {
    const compared = `${column.quoted} ${operator}`;
    // In an UPDATE, a value that cannot be converted is an error.
    if (column.binary)
      return /^([0-9a-f]{2})*$/.test(id) ? `${compared} UNHEX(${bind(id)})` : 'FALSE';
    // MySQL compares a number with text as doubles, which confuses neighbouring ids above 2^53.
    if (/int|decimal/.test(column.type))
      return /^-?\d{1,30}(\.0+)?$/.test(id)
        ? `${compared} CAST(${bind(id)} AS DECIMAL(30))`
        : 'FALSE';
    return `${compared} ${inCharsetOf(column, bind(id))}`;
  },

  joinId(column, ours) {
    if (column.binary) return `${column.quoted} = UNHEX(${ours})`;
    if (/int|decimal/.test(column.type)) return `${column.quoted} = CAST(${ours} AS DECIMAL(30))`;
    return `${column.quoted} = ${inCharsetOf(column, ours)}`;
  },

  mayHaveAddress(column, spellings, bind) {
    if (!ignoresCase(column))
      return `TRIM(CONVERT(${column.quoted} USING utf8mb4)) COLLATE utf8mb4_general_ci IN (${padded(spellings).map(bind).join()})`;
    const spaced = padded(spellings.flatMap((each) => [each, ` ${each}`, `${each} `]));
    return `${column.quoted} IN (${spaced.map((each) => inCharsetOf(column, bind(each))).join()})`;
  },

  async adviseIndex(db, table, column) {
    if (!ignoresCase(column))
      return `Give ${column.quoted} a case-insensitive collation, such as utf8mb4_general_ci, and an index`;
    const indexes = await db.select(
      `SELECT 1 FROM information_schema.STATISTICS WHERE ${IS_TABLE} AND COLUMN_NAME = $3 AND SEQ_IN_INDEX = 1 AND INDEX_TYPE <> $4`,
      [...splitName(table.name), column.name, 'FULLTEXT'],
    );
    if (indexes.length > 0) return null;
    return `Run: CREATE INDEX ${db.quote(`${splitName(table.name)[1]}_address`)} ON ${table.quoted} (${column.quoted}${column.width > 768 ? '(191)' : ''})`;
  },

  // In hex, since a collation may take josé for jose.
  foldAddress: (column) => `HEX(LOWER(TRIM(${asText(column)})))`,
  holdsCharacter: (column, code) => `INSTR(${column.quoted}, CHAR(${code})) > 0`,

  async adviseTable(db, table) {
    const [{ engine } = { engine: null }] = await db.select<{ engine: string | null }>(
      `SELECT ENGINE AS engine FROM information_schema.TABLES WHERE ${IS_TABLE}`,
      splitName(table.name),
    );
    if (!engine || !/myisam|aria|memory/i.test(engine)) return null;
    return `The engine ${engine} has no transactions, so a crash can leave a reset half done. Run: ALTER TABLE ${table.quoted} ENGINE = InnoDB`;
  },
};

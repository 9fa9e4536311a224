import { closeSync, existsSync, mkdirSync, openSync } from 'node:fs';
import path from 'node:path';
import type { Options } from 'sequelize';
import { driverDetail } from '../../base/errors';
import { binder, padded, type Bind } from '../binder';
import type { Column, Dialect } from './dialect';
import { createSqliteDriver } from './sqlite-driver';

function createPrivately(file: string): void {
  if (file === ':memory:' || existsSync(file)) return;
  mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
  closeSync(openSync(file, 'a', 0o600));
}

function asText(column: Column): string {
  return `CAST(${column.quoted} AS TEXT)`;
}

/** SQLite lowers ASCII only, so any other character is matched by a wildcard. The range lets an index serve. */
function mayHaveAddress(column: Column, spellings: string[], bind: Bind): string {
  const lowered = `lower(trim(${column.quoted}))`;
  const patterns = spellings
    .filter((each) => /\P{ASCII}/u.test(each))
    .map((each) => {
      const prefix = each.replace(/\P{ASCII}.*/u, '');
      const range = `${lowered} >= ${bind(`${prefix}\x7f`)} AND ${lowered} < ${bind(`${prefix}\u{10ffff}`)}`;
      return `(${range} AND ${lowered} LIKE ${bind(each.replace(/\P{ASCII}/gu, '_'))})`;
    });
  return `(${[`${lowered} IN (${padded(spellings).map(bind).join()})`, ...patterns].join(' OR ')})`;
}

export const sqlite: Dialect = {
  title: 'SQLite',
  embedded: true,

  connectionOptions(target, adopted) {
    if (target.dialect !== 'sqlite') throw new Error('Not a SQLite file');
    const dialectModule = createSqliteDriver(target.storage, !adopted);
    createPrivately(target.storage);
    return { ...target, dialectModule, foreignKeys: false } as Options;
  },

  addHooks(sequelize) {
    // Sequelize searches a statement for words such as PRAGMA INDEX_LIST to read its result. It must not see users' text.
    sequelize.addHook('beforeQuery', (_options, query) => {
      let seen = '';
      Object.defineProperty(query, 'sql', {
        get: () => seen,
        set: (sql: string) => void (seen = sql.replace(/'[^']*'/g, "''")),
      });
    });
  },

  isConflict: (error) => String(driverDetail(error, 'code')).startsWith('SQLITE_BUSY'),
  isReadOnly: () => false,
  isOutage: () => false,
  isMigrationRace: () => false,

  // SQLite has one writer, so the transaction is the lock.
  withMigrationLock: (_db, _transaction, work) => work(),

  addHits(db, rows, now, transaction) {
    const { bind, values } = binder();
    const tuples = rows.map(
      ({ id, hits, pending, expiration }) =>
        `(${bind(id)}, ${bind(hits)}, ${bind(pending)}, ${bind(expiration)})`,
    );
    const anew = `expiration <= ${bind(now)} OR hits = 0`;
    // Sequelize drops the rows that an INSERT returns. The leading comment keeps it from seeing one.
    const sql = `/* count */ INSERT INTO sparekey_counters (id, hits, pending, expiration) VALUES ${tuples.join()}
      ON CONFLICT (id) DO UPDATE SET hits = IIF(${anew}, 0, hits) + excluded.hits,
        pending = IIF(${anew}, 0, pending) + excluded.pending,
        expiration = IIF(${anew}, excluded.expiration, expiration)
      RETURNING id, hits`;
    return transaction
      ? db.select(sql, values, transaction)
      : db.retrying(() => db.select(sql, values));
  },

  inIdOrder: () => 'id IN (?)',
  least: 'MIN',
  skipDuplicates: () => 'ON CONFLICT DO NOTHING',

  async readTable(db, wanted) {
    // SQLite ignores case in names, and calls the file's own schema `main`.
    const [{ name } = { name: '' }] = await db.select<{ name: string }>(
      "SELECT name FROM sqlite_master WHERE type IN ('table', 'view') AND name = $1 COLLATE NOCASE",
      [wanted.replace(/^main\./i, '')],
    );
    const rows = await db.select<{ name: string; type: string }>(
      'SELECT name, type FROM pragma_table_xinfo($1)',
      [name],
    );
    const columns = rows.map((row) => ({
      name: row.name,
      quoted: db.quote(row.name),
      type: row.type.toLowerCase(),
      binary: /binary|blob/i.test(row.type),
      // SQLite keeps text whole, whatever width is declared.
      width: Infinity,
      charset: null,
      collation: null,
    }));
    return columns.length > 0 ? { name, quoted: db.quote(name), columns } : null;
  },

  asText,
  // Any column can hold bytes, whatever its declared type.
  asStored: (column) =>
    `IIF(typeof(${column.quoted}) = 'blob', ${column.quoted}, ${asText(column)})`,
  asHex: (column) => `HEX(${column.quoted})`,
  idAsText: (column) => (column.binary ? `LOWER(HEX(${column.quoted}))` : asText(column)),
  compareId: (column, operator, id, bind) =>
    `${column.quoted} ${operator} ${column.binary ? `UNHEX(${bind(id)})` : bind(id)}`,
  joinId: (column, ours) => `${column.quoted} = ${column.binary ? `UNHEX(${ours})` : ours}`,
  mayHaveAddress,

  async adviseIndex(db, table, column) {
    const { bind, values } = binder();
    const plan = await db.select<{ detail: string }>(
      `EXPLAIN QUERY PLAN SELECT * FROM ${table.quoted} WHERE ${mayHaveAddress(column, ['a@example.com'], bind)}`,
      values,
    );
    if (!plan.some((step) => step.detail.startsWith('SCAN'))) return null;
    return `Run: CREATE INDEX ${db.quote(`${table.name}_address`)} ON ${table.quoted} (lower(trim(${column.quoted})))`;
  },

  foldAddress: (column) => `LOWER(TRIM(${asText(column)}))`,
  holdsCharacter: (column, code) => `INSTR(${column.quoted}, CHAR(${code})) > 0`,
};

import { setTimeout as sleep } from 'node:timers/promises';
import type { Transaction } from 'sequelize';
import { describeError, detail, driverDetail, SetupError } from '../../base/errors';
import { MINUTE } from '../../base/time';
import { binder } from '../binder';
import type { Connection, Dialect } from './dialect';
import { connectionOptions } from './postgres-session';
import { adaptStatements } from './postgres-statements';
import {
  adviseIndex,
  asText,
  compareId,
  joinId,
  mayHaveAddress,
  readTable,
} from './postgres-tables';

// Serialization failure, deadlock, and lock time-out.
const CONFLICTS = ['40001', '40P01', '55P03'];
const READ_ONLY = '25006';
// The classes for a lost connection, used-up resources, an operator's intervention and a system error; an idle transaction; the network.
const OUTAGES = /^(08|53|57|58)...$|^25P03$|^E(CONN|PIPE|TIMEDOUT|HOST|NET)/;
// The table, column or row exists.
const SCHEMA_RACES = ['42P07', '42701', '23505'];

/** The bytes of "sparekey". An advisory lock belongs to one database. */
const LOCK = "CAST(x'73706172656b6579' AS bigint)";
const LOCK_WAIT = 2 * MINUTE;

function codeOf(error: unknown): string {
  return String(driverDetail(error, 'code'));
}

/** The lock ends with the transaction, so it also holds behind PgBouncer. */
async function takeLock(db: Connection, transaction: Transaction): Promise<void> {
  const sql = `SELECT pg_try_advisory_xact_lock(${LOCK}) AS held`;
  const deadline = performance.now() + LOCK_WAIT;
  while (performance.now() < deadline) {
    const [row] = await db.select<{ held: boolean }>(sql, [], transaction);
    if (row?.held) return;
    await sleep(200);
  }
  throw new SetupError('Another migration is still running. Wait for it to end, then try again');
}

export const postgres: Dialect = {
  title: 'PostgreSQL',
  embedded: false,
  connectionOptions,

  addHooks: adaptStatements,

  async checkBorrowedPool(db) {
    const sql = "SELECT current_setting('standard_conforming_strings') AS standard";
    const [session] = await db.select<{ standard: string }>(sql);
    if (session?.standard !== 'on') {
      throw new SetupError(
        'sequelize runs with standard_conforming_strings off, under which its escaping is unsafe. Turn that on, or pass databaseUrl instead',
      );
    }
  },

  isConflict: (error) => CONFLICTS.includes(codeOf(error)),
  isReadOnly: (error) => codeOf(error) === READ_ONLY,
  // pg's own errors for a connection that has ended have no code.
  isOutage: (error) =>
    detail(error, 'name') === 'SequelizeDatabaseError' &&
    (OUTAGES.test(codeOf(error)) ||
      /^Connection terminated|is not queryable$|^Query read timeout/.test(describeError(error))),
  // sequelize-cli takes no lock.
  isMigrationRace: (error) => [...SCHEMA_RACES, ...CONFLICTS].includes(codeOf(error)),
  readOnlySettings: "SELECT current_setting('transaction_read_only') AS read_only",

  async withMigrationLock(db, transaction, work) {
    await takeLock(db, transaction);
    await work();
  },

  addHits(db, rows, now, transaction) {
    const { bind, values } = binder();
    // Rows are locked in one order, so that two instances do not deadlock.
    const tuples = rows
      .toSorted((a, b) => (a.id < b.id ? -1 : 1))
      .map(
        ({ id, hits, pending, expiration }) =>
          `(${bind(id)}, ${bind(hits)}, ${bind(pending)}, ${bind(expiration)})`,
      );
    const anew = `counter.expiration <= ${bind(now)} OR counter.hits = 0`;
    const sql = `INSERT INTO sparekey_counters AS counter (id, hits, pending, expiration) VALUES ${tuples.join()}
      ON CONFLICT (id) DO UPDATE SET hits = CASE WHEN ${anew} THEN 0 ELSE counter.hits END + excluded.hits,
        pending = CASE WHEN ${anew} THEN 0 ELSE counter.pending END + excluded.pending,
        expiration = CASE WHEN ${anew} THEN excluded.expiration ELSE counter.expiration END
      RETURNING id, hits`;
    return transaction
      ? db.select(sql, values, transaction)
      : db.retrying(() => db.select(sql, values));
  },

  // An UPDATE locks rows in the order it finds them, and PostgreSQL takes a second to notice a deadlock.
  inIdOrder: (table) =>
    `id = ANY(ARRAY(SELECT id FROM ${table} WHERE id IN (?) ORDER BY id FOR UPDATE))`,

  least: 'LEAST',
  skipDuplicates: () => 'ON CONFLICT DO NOTHING',

  readTable,
  asText,
  asStored: (column) => (column.binary ? column.quoted : asText(column)),
  asHex: (column) =>
    `encode(${column.binary ? column.quoted : `convert_to(${asText(column)}, current_setting('server_encoding'))`}, 'hex')`,
  idAsText: (column) => (column.binary ? `encode(${column.quoted}, 'hex')` : asText(column)),
  compareId,
  joinId,
  mayHaveAddress,
  adviseIndex,
  foldAddress: (column) => `lower(trim(${asText(column)}) COLLATE "default")`,
  holdsCharacter: (column, code) => `strpos(${asText(column)}, chr(${code})) > 0`,

  async adviseTable(db, table) {
    const sql = 'SELECT row_security_active(CAST($1 AS text)) AS limited';
    const [row] = await db.select<{ limited: boolean }>(sql, [table.quoted]);
    if (!row?.limited) return null;
    return `Row-level security applies to the user in DATABASE_URL, and accounts that no policy shows are not found. If there is no policy yet, run: CREATE POLICY sparekey ON ${table.quoted} TO the_user USING (true)`;
  },

  async adviseServer(db) {
    const sql = "SELECT current_setting('server_encoding') AS encoding";
    const [{ encoding } = { encoding: '' }] = await db.select<{ encoding: string }>(sql);
    if (['UTF8', 'SQL_ASCII'].includes(encoding)) return null;
    return `Its encoding is ${encoding}, so a request that holds any other character fails. Use a database with ENCODING 'UTF8'`;
  },
};

import { setTimeout as sleep } from 'node:timers/promises';
import { QueryTypes, type Sequelize, type Transaction } from 'sequelize';
import { defineModels, type Models } from '../../models';
import { SECOND } from '../base/time';
import type { Connection, Dialect } from './dialects/dialect';
import { Failover } from './failover';
import { rowsOfModels, type RowsOfModels } from './rows';

const RETRY_FOR = 5 * SECOND;

export class Database implements Connection {
  readonly models: Models;
  readonly rows: RowsOfModels;
  /** Writes that have been asked for and have not ended. */
  writing = 0;
  private readonly failover: Failover | undefined;
  private lastTransaction: Promise<unknown> = Promise.resolve();

  constructor(
    readonly sequelize: Sequelize,
    readonly dialect: Dialect,
  ) {
    this.models = defineModels(sequelize);
    this.rows = rowsOfModels(this, this.models);
    dialect.addHooks?.(sequelize);
    if (dialect.readOnlySettings) this.failover = new Failover(sequelize, dialect.readOnlySettings);
  }

  /** Runs one statement outside a transaction, again if it loses to another or meets a server that was the writer. */
  async retrying<Result>(work: () => Promise<Result>, since = performance.now()): Promise<Result> {
    const deadline = since + RETRY_FOR;
    let metReadOnly = false;
    for (let attempt = 1; ; attempt += 1) {
      try {
        return await this.counted(work);
      } catch (error) {
        if (this.dialect.isReadOnly(error) && !metReadOnly) {
          metReadOnly = true;
          this.failover?.retireConnections();
          continue;
        }
        if (!this.dialect.isConflict(error) || performance.now() > deadline) throw error;
        await sleep(Math.random() * Math.min(2 ** attempt * 2, 200));
      }
    }
  }

  /** `work` may run more than once, so it must change nothing but the database. */
  transaction<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    const since = performance.now();
    const run = (): Promise<Result> => this.retrying(() => this.sequelize.transaction(work), since);
    if (!this.dialect.embedded) return run();
    // SQLite has one writer, and a host's `sqlite3` driver fails the others rather than queue them.
    const result = this.lastTransaction.then(run);
    this.lastTransaction = result.catch(() => undefined);
    return result;
  }

  select<Row extends object>(
    sql: string,
    bind: unknown[] = [],
    transaction?: Transaction,
  ): Promise<Row[]> {
    return this.sequelize.query<Row>(sql, { type: QueryTypes.SELECT, bind, transaction });
  }

  /** Throws unless the server takes our writes. It changes no row. */
  async checkWritable(): Promise<void> {
    await this.retrying(() =>
      this.sequelize.query("UPDATE sparekey_counters SET hits = hits WHERE id = ''", {
        type: QueryTypes.BULKUPDATE,
      }),
    );
  }

  quote(identifier: string): string {
    return this.sequelize.getQueryInterface().quoteIdentifier(identifier);
  }

  private async counted<Result>(work: () => Promise<Result>): Promise<Result> {
    this.writing += 1;
    try {
      return await work();
    } finally {
      this.writing -= 1;
    }
  }
}

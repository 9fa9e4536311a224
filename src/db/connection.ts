import { Transaction, type Options, type Sequelize } from 'sequelize';
import { detail, SetupError } from '../base/errors';
import { Database } from './database';
import { DIALECTS, findDialect } from './dialects';
import { beforeFirstConnect } from './dialects/connecting';
import { OwnSequelize } from './own-sequelize';
import type { DatabaseTarget } from './url';

const COMMON: Options = {
  logging: false,
  // Sequelize would repeat single statements; `Database` repeats whole transactions.
  retry: { max: 1 },
  transactionType: Transaction.TYPES.IMMEDIATE,
  query: { useMaster: true },
};

/** `adopted`: the database is a host's, so its lasting settings are left alone. */
export function connectionOptions(
  target: DatabaseTarget,
  adopted: boolean,
  poolSize = 10,
): Options {
  return { ...COMMON, ...DIALECTS[target.dialect].connectionOptions(target, adopted, poolSize) };
}

export function connect(target: DatabaseTarget, adopted: boolean, poolSize?: number): Database {
  return new Database(
    new OwnSequelize(connectionOptions(target, adopted, poolSize)),
    DIALECTS[target.dialect],
  );
}

/**
 * A Sequelize of our own on the host's pool. The host's models, hooks, defaults and SQL log never
 * see our tables, and its `sync()` cannot touch them.
 */
export function borrowPool(host: Sequelize): Database {
  const name = host.getDialect();
  const dialect = findDialect(name);
  if (!dialect)
    throw new SetupError(
      `sequelize uses ${name}. Sparekey runs on MySQL, MariaDB, PostgreSQL and SQLite`,
    );
  const { connectionManager } = host;
  const dialectModule = detail(connectionManager, 'lib') as object;
  const database =
    detail(detail(host.config.replication, 'write'), 'database') ?? host.config.database;
  const own = new OwnSequelize({ ...COMMON, dialect: name, dialectModule, database } as Options);
  return new Database(Object.assign(own, { connectionManager }), dialect);
}

/** Options for a connection of its own to a host's database, which sequelize-cli needs. */
export function optionsLike(host: Sequelize): Options {
  const dialect = findDialect(host.getDialect());
  return {
    ...host.config,
    dialect: host.getDialect(),
    dialectModule: detail(host.connectionManager, 'lib'),
    storage: detail(detail(host, 'options'), 'storage'),
    logging: false,
    hooks: { beforeConnect: beforeFirstConnect((sequelize) => dialect?.addHooks?.(sequelize)) },
  } as Options;
}

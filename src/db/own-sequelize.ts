import { Sequelize, type Options, type QueryOptions } from 'sequelize';

/**
 * After a host's `Sequelize.useCLS`, every Sequelize in the process takes its transaction from the
 * request's context, and leaves its own there. Ours does neither: a statement that several requests
 * share must not depend on one of them, and the host's transaction may be on another database.
 */
export class OwnSequelize extends Sequelize {
  /** Models and transactions look for the context here. */
  static readonly _cls = undefined;

  constructor(options: Options) {
    super(options);
    // `query` looks on the base class instead, unless it is given a transaction or null.
    const query = this.query.bind(this);
    Object.assign(this, {
      query: (sql: string, given?: QueryOptions) =>
        query(sql, { ...given, transaction: given?.transaction ?? null }),
    });
  }
}

import { DataTypes, QueryTypes, type Model, type ModelStatic, type Transaction } from 'sequelize';
import type { Models } from '../../models';
import { batched } from './batch';
import type { Connection } from './dialects/dialect';

interface Field {
  attribute: string;
  quoted: string;
  /** pg gives a BIGINT as text, and so does mysql2 if a host sets it so. */
  isBig: boolean;
}

/**
 * A model's rows as plain objects, for the statements of requests and mails. A model's own methods
 * copy their options and build instances, which takes longer than such a statement does.
 */
export class Rows<Attributes extends object> {
  private readonly fields: Field[];
  private readonly table: string;
  private readonly selectAll: string;
  private readonly finders = new Map<keyof Attributes, (value: string) => Promise<Attributes[]>>();

  constructor(
    private readonly db: Connection,
    model: ModelStatic<Model>,
  ) {
    this.table = model.tableName;
    this.fields = Object.entries<{ field?: string; type: unknown }>(model.getAttributes()).map(
      ([attribute, { field = attribute, type }]) => ({
        attribute,
        quoted: db.quote(field),
        isBig: type instanceof DataTypes.BIGINT,
      }),
    );
    this.selectAll = `SELECT ${this.columns('')} FROM ${this.table}`;
  }

  /** Every column, named as its attribute after `prefix`. */
  columns(prefix: string): string {
    return this.fields
      .map(({ attribute, quoted }) => `${quoted} AS ${this.db.quote(prefix + attribute)}`)
      .join();
  }

  /** Takes the attributes out of a result that has `columns(prefix)`. */
  read(result: object, prefix = ''): Attributes {
    const row: Record<string, unknown> = {};
    for (const { attribute, isBig } of this.fields) {
      const value: unknown = Reflect.get(result, prefix + attribute);
      row[attribute] = isBig && value !== null ? Number(value) : value;
    }
    return row as Attributes;
  }

  /** Each `?` in `condition` stands for one of `replacements`, and an array becomes a list. */
  async where(
    condition: string,
    replacements: unknown[],
    transaction?: Transaction,
  ): Promise<Attributes[]> {
    const results = await this.db.sequelize.query<object>(`${this.selectAll} WHERE ${condition}`, {
      type: QueryTypes.SELECT,
      replacements,
      transaction,
    });
    return results.map((result) => this.read(result));
  }

  /** The rows with this value in one column. Concurrent callers share a statement, so it is not for a transaction. */
  having(attribute: keyof Attributes, value: string): Promise<Attributes[]> {
    const column = this.fields.find((field) => field.attribute === attribute)?.quoted ?? '';
    const find =
      this.finders.get(attribute) ??
      batched(async (values: string[]) => {
        const rows = await this.where(`${column} IN (?)`, [[...new Set(values)]]);
        return (wanted) => rows.filter((row) => row[attribute] === wanted);
      });
    this.finders.set(attribute, find);
    return find(value);
  }

  async insert(rows: Attributes[], transaction?: Transaction): Promise<void> {
    if (rows.length === 0) return;
    const { sequelize } = this.db;
    const tuples = rows.map(
      (row) =>
        `(${this.fields.map(({ attribute }) => sequelize.escape(Reflect.get(row, attribute) as string)).join()})`,
    );
    await sequelize.query(
      `INSERT INTO ${this.table} (${this.fields.map(({ quoted }) => quoted).join()}) VALUES ${tuples.join()}`,
      { type: QueryTypes.BULKUPDATE, transaction },
    );
  }

  /** Gives the number of rows changed. */
  update(
    assignments: string,
    condition: string,
    replacements: unknown[],
    transaction?: Transaction,
  ): Promise<number> {
    return this.db.sequelize.query(`UPDATE ${this.table} SET ${assignments} WHERE ${condition}`, {
      type: QueryTypes.BULKUPDATE,
      replacements,
      transaction,
    });
  }

  /** Gives the number of rows deleted. */
  delete(condition: string, replacements: unknown[], transaction?: Transaction): Promise<number> {
    return this.db.sequelize.query(`DELETE FROM ${this.table} WHERE ${condition}`, {
      type: QueryTypes.BULKDELETE,
      replacements,
      transaction,
    });
  }
}

export type RowsOfModels = {
  [Name in keyof Models]: Models[Name] extends ModelStatic<
    { _attributes: infer Attributes extends object } & Model
  >
    ? Rows<Attributes>
    : never;
};

export function rowsOfModels(db: Connection, models: Models): RowsOfModels {
  return Object.fromEntries(
    Object.entries({ ...models }).map(([name, model]) => [name, new Rows<object>(db, model)]),
  ) as RowsOfModels;
}

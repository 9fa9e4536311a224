import type { Options, Sequelize, Transaction } from 'sequelize';
import type { Bind } from '../binder';
import type { DatabaseTarget } from '../url';

/** What a dialect needs of `Database`. */
export interface Connection {
  readonly sequelize: Sequelize;
  select<Row extends object>(
    sql: string,
    bind?: unknown[],
    transaction?: Transaction,
  ): Promise<Row[]>;
  retrying<Result>(work: () => Promise<Result>): Promise<Result>;
  quote(identifier: string): string;
}

export interface Column {
  name: string;
  /** The name as SQL writes it. */
  quoted: string;
  /** In lower case. */
  type: string;
  /** It holds bytes, not text. */
  binary: boolean;
  /** How many characters it holds. */
  width: number;
  charset: string | null;
  collation: string | null;
}

export interface TableShape {
  /** As the catalogue spells it, with its schema unless that is the default one. */
  name: string;
  /** The name as SQL writes it. */
  quoted: string;
  columns: Column[];
}

export interface Hits {
  id: string;
  hits: number;
  /** How many of `hits` are attempts under way. */
  pending: number;
  /** Applies if these hits start a new window. */
  expiration: number;
}

export type Totals = Pick<Hits, 'id' | 'hits'>[];

/** All that differs between databases. */
export interface Dialect {
  /** As people write it. */
  title: string;
  /** The database is a file with one writer at a time, and is migrated at start. */
  embedded: boolean;

  /** `adopted`: the database is a host's, so its lasting settings are left alone. */
  connectionOptions(target: DatabaseTarget, adopted: boolean, poolSize: number): Options;
  /** Adds hooks to a Sequelize instance of ours, whoever owns its pool. */
  addHooks?(sequelize: Sequelize): void;
  /** Throws if a host's connections have settings that we cannot work under. */
  checkBorrowedPool?(db: Connection): Promise<void>;

  /** The work was undone because of someone else's, and can simply be repeated. */
  isConflict(error: unknown): boolean;
  /** A write was refused because the server is not the writer, or no longer. */
  isReadOnly(error: unknown): boolean;
  /** The database cannot serve now, through no fault of the request. */
  isOutage(error: unknown): boolean;
  /** Another migration run has just made the same change to the tables, or is making it. */
  isMigrationRace(error: unknown): boolean;
  /** Selects the settings of which any, unless 0 or off, makes a server read-only. */
  readOnlySettings?: string;

  /** Runs `work` while no other migration run does. */
  withMigrationLock(
    db: Connection,
    transaction: Transaction,
    work: () => Promise<void>,
  ): Promise<void>;
  /**
   * Adds to counters atomically, and gives each one's new count. A counter starts anew when it has
   * expired, and also at zero: otherwise Retry-After would show when an owner last signed in.
   */
  addHits(db: Connection, rows: Hits[], now: number, transaction?: Transaction): Promise<Totals>;
  /** For an UPDATE: matches the rows whose ids a replacement lists, and locks them in the order of those ids. */
  inIdOrder(table: string): string;
  /** The function that gives the smaller of two numbers. */
  least: string;
  /** Ends an INSERT so that a row which would break a unique key is skipped. `key` is any column. */
  skipDuplicates(key: string): string;

  /** `name` may have a schema before a dot. Null when there is no such table. */
  readTable(db: Connection, name: string): Promise<TableShape | null>;
  /** The column's value as text, so that a BIGINT keeps all its digits. */
  asText(column: Column): string;
  /** The column's value as bytes if it is binary, and otherwise as text. */
  asStored(column: Column): string;
  /** The column's bytes in hex, which compares exactly under any collation. */
  asHex(column: Column): string;
  /** `asText` for an id, which is written in hex if it is binary. */
  idAsText(column: Column): string;
  /** Compares an id column with an id that `idAsText` gave. Text that cannot be such an id matches no row. */
  compareId(column: Column, operator: '=' | '>', id: string, bind: Bind): string;
  /** Joins an id column to a column of ours that holds what `idAsText` gave, so that the id's index serves. */
  joinId(column: Column, ours: string): string;
  /** Matches every row whose address is one of `spellings` in any case, and perhaps more. */
  mayHaveAddress(column: Column, spellings: string[], bind: Bind): string;
  /** How to make an index serve `mayHaveAddress`. Null when one does. */
  adviseIndex(db: Connection, table: TableShape, column: Column): Promise<string | null>;
  /** An expression that is equal for addresses which differ only in case or outer spaces. */
  foldAddress(column: Column): string;
  /** Whether the column's value holds the character with this code. */
  holdsCharacter(column: Column, code: number): string;
  /** What else is wrong with a host's table, with the fix. Null when nothing is. */
  adviseTable?(db: Connection, table: TableShape): Promise<string | null>;
  /** The same for the database as a whole. */
  adviseServer?(db: Connection): Promise<string | null>;
}

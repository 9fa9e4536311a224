import { QueryTypes, type Transaction } from 'sequelize';
import { describeError, SetupError } from '../../base/errors';
import { batched } from '../../db/batch';
import { binder, type Bind } from '../../db/binder';
import type { Database } from '../../db/database';
import type { Column, TableShape } from '../../db/dialects/dialect';
import { isOutage } from '../../db/errors';
import { fromBytes, toBytes } from '../../passwords/bytes';
import type { NewPassword } from '../../passwords/host-format';
import type { StoredPassword } from '../../passwords/readers/known-hash';
import { parseAddress, trimAddress } from './addresses';
import { UnreadableRow, type User, type Users } from './user';

export const EVERY_ROW = '1 = 1';

/** A table of accounts, and which of its columns hold what. */
export interface UsersTable extends TableShape {
  id: Column;
  email: Column;
  password: Column;
  salt: Column | undefined;
  username: Column | undefined;
  /** SQL that the row of an enabled account meets. */
  condition: string;
  /** SQL that matches every row which may hold one of `addresses`, and perhaps more. */
  mayHaveAddress(addresses: string[], bind: Bind): string;
}

type Stored = string | Uint8Array | null;

interface PasswordRow {
  sk_id: string;
  sk_hash: Stored;
  sk_salt: Stored;
}

interface UserRow extends PasswordRow {
  sk_email: string | null;
  sk_username: string | null;
  sk_email_hex: string;
  sk_hash_hex: string;
  sk_enabled: unknown;
}

const PAGE = 2000;

function readPassword({ sk_hash: hash, sk_salt: salt }: PasswordRow): StoredPassword | null {
  return hash?.length
    ? { hash: fromBytes(hash), salt: salt === null ? null : fromBytes(salt) }
    : null;
}

function readUser(row: UserRow): User {
  return {
    id: row.sk_id,
    email: trimAddress(row.sk_email ?? ''),
    username: row.sk_username ?? undefined,
    version: [row.sk_email_hex, row.sk_hash_hex],
    password: readPassword(row),
  };
}

function foldUsername(username = ''): string {
  return username.trim().normalize('NFC').toLowerCase();
}

/** Plain SQL, since a host's table has no model of ours and must not run the hooks of the host's. */
export class TableUsers implements Users {
  readonly title: string;
  readonly identity: string;

  constructor(
    protected readonly db: Database,
    readonly table: UsersTable,
  ) {
    this.title = `the table "${table.name}"`;
    this.identity = `${table.name}(${table.id.name})`;
  }

  readonly withAddress = batched((addresses: string[]) =>
    this.findAddresses(addresses, this.table.condition),
  );

  async withAddressEvenIfDisabled(address: string): Promise<User[]> {
    return (await this.findAddresses([address], EVERY_ROW))(address);
  }

  /** Case is ignored, unless one account has the name exactly as typed. */
  async withUsername(typed: string): Promise<User[]> {
    if (!this.table.username) return [];
    const { bind, values } = binder();
    const name = foldUsername(typed);
    const spellings = [...new Set([name, name.normalize('NFD')])];
    const candidates = await this.select(
      this.db.dialect.mayHaveAddress(this.table.username, spellings, bind),
      values,
    );
    const exact = candidates.filter(({ username }) => username === typed);
    return exact.length > 0
      ? exact
      : candidates.filter(({ username }) => foldUsername(username) === name);
  }

  async byId(id: string, transaction?: Transaction): Promise<User | null> {
    const { bind, values } = binder();
    const found = await this.select(
      this.hasId(id, bind),
      values,
      this.table.condition,
      transaction,
    );
    return found.length === 1 && found[0]?.id === id ? found[0] : null;
  }

  /**
   * Runs the SELECT `ours` and, in the same statement, finds the account whose id is in each row's
   * column `owner`. Rows with no account are left out. Its columns must have names that no host's have.
   */
  async joinedTo(
    ours: string,
    owner: string,
    values: unknown[],
  ): Promise<{ row: object; user: User }[]> {
    const { quoted, id, condition } = this.table;
    const on = this.db.dialect.joinId(id, `sk_ours.${this.db.quote(owner)}`);
    const rows = await this.selectRows(
      `sk_ours.*, ${this.columns(condition)} FROM (${ours}) sk_ours, ${quoted}`,
      on,
      values,
    );
    return rows
      .filter((row) => row.sk_id === Reflect.get(row, owner))
      .map((row) => ({ row, user: readUser(row) }));
  }

  /** Disabled rows are read too, so that USERS_WHERE cannot fail on one of them. */
  async *allPasswords(): AsyncGenerator<StoredPassword[]> {
    const { quoted, id } = this.table;
    for (let after: string | undefined; ;) {
      const { bind, values } = binder();
      const rest =
        after === undefined
          ? `${id.quoted} IS NOT NULL`
          : this.db.dialect.compareId(id, '>', after, bind);
      const rows = await this.db.select<PasswordRow>(
        `SELECT ${this.passwordColumns()} FROM ${quoted} WHERE ${rest} ORDER BY ${id.quoted} LIMIT ${PAGE}`,
        values,
      );
      yield rows.flatMap((row) => readPassword(row) ?? []);
      if (rows.length < PAGE || rows.at(-1)?.sk_id === after) return;
      after = rows.at(-1)?.sk_id;
    }
  }

  /** The passwords of the accounts with the highest ids, then of those with the lowest. */
  async samplePasswords(each: number): Promise<StoredPassword[]> {
    const { quoted, id, password } = this.table;
    const all = `SELECT ${this.passwordColumns()} FROM ${quoted} WHERE ${this.db.dialect.asHex(password)} <> '' ORDER BY ${id.quoted}`;
    const newest = await this.db.select<PasswordRow>(`${all} DESC LIMIT ${each}`);
    const oldest =
      newest.length < each ? [] : await this.db.select<PasswordRow>(`${all} LIMIT ${each}`);
    return [...newest, ...oldest].flatMap((row) => readPassword(row) ?? []);
  }

  /** Throws unless the columns can hold `password` whole. Outside strict mode, MySQL would cut it and lock the owner out. */
  assignments(password: NewPassword): { column: Column; value: string | Buffer }[] {
    const writes = [
      { column: this.table.password, text: password.hash, bytes: password.binary?.hash },
    ];
    if (password.salt) {
      if (!this.table.salt)
        throw new SetupError('hashPassword returned a salt, but usersSaltColumn is not set');
      writes.push({ column: this.table.salt, text: password.salt, bytes: password.binary?.salt });
    }
    return writes.map(({ column, text, bytes }) => {
      // An embedded database keeps text as text and bytes as bytes, in any column.
      const typed = !this.db.dialect.embedded;
      if (bytes && typed && !column.binary)
        throw new SetupError(
          `hashPassword returned bytes, but the column "${column.name}" holds text. Return text, such as hex or base64`,
        );
      const value = bytes || (typed && column.binary) ? toBytes(text) : text;
      if (value.length > column.width)
        throw new SetupError(
          `The column "${column.name}" is too narrow for ${value.length} ${bytes ? 'bytes' : 'characters'}. Widen it`,
        );
      return { column, value };
    });
  }

  /** Writes only if the account is still as `user` saw it. Null when someone else came first. */
  async setPassword(
    user: User,
    password: NewPassword,
    transaction: Transaction,
  ): Promise<User | null> {
    const changed = await this.update(user, this.assignments(password), transaction);
    // A host's unsalted hash of an unchanged password changes no row.
    return changed || password.hash === user.password?.hash
      ? { ...user, password, version: undefined }
      : null;
  }

  /** Writes only if the address and hash are still as `user` saw them, and the account is enabled. */
  protected async update(
    user: User,
    assignments: { column: Column; value: string | Buffer }[],
    transaction: Transaction,
  ): Promise<boolean> {
    const { db, table } = this;
    const { bind, values } = binder();
    const [email, hash] = user.version ?? [];
    const changed = await db.sequelize.query(
      `UPDATE ${table.quoted} SET ${assignments.map(({ column, value }) => `${column.quoted} = ${bind(value)}`).join()}
       WHERE ${this.hasId(user.id, bind)} AND ${this.hex(table.email)} = ${bind(email)} AND ${this.hex(table.password)} = ${bind(hash)}
         AND CASE WHEN ${this.hasId(user.id, bind)} THEN ${this.meets(table.condition)} END = 1`,
      { type: QueryTypes.BULKUPDATE, bind: values, transaction },
    );
    return changed === 1;
  }

  private hasId(id: string, bind: Bind): string {
    return this.db.dialect.compareId(this.table.id, '=', id, bind);
  }

  private hex(column: Column): string {
    return `COALESCE(${this.db.dialect.asHex(column)}, '')`;
  }

  private meets(condition: string): string {
    return `CASE WHEN ${condition} THEN 1 ELSE 0 END`;
  }

  /** The aliases have a prefix, so that none hides a column from ORDER BY. */
  private passwordColumns(): string {
    const { dialect } = this.db;
    const { id, password, salt } = this.table;
    return `${dialect.idAsText(id)} AS sk_id, ${dialect.asStored(password)} AS sk_hash, ${salt ? dialect.asStored(salt) : 'NULL'} AS sk_salt`;
  }

  private async findAddresses(
    addresses: string[],
    condition: string,
  ): Promise<(address: string) => User[]> {
    const { bind, values } = binder();
    const candidates = await this.select(
      this.table.mayHaveAddress([...new Set(addresses)], bind),
      values,
      condition,
    );
    // A collation may take josé for jose, so the database only narrows the search.
    const found = candidates.map((user) => ({ user, address: parseAddress(user.email) }));
    return (address) => found.filter((each) => each.address === address).map(({ user }) => user);
  }

  /** `condition` is a result column, so the database evaluates it only for the rows that are found. */
  private columns(condition: string): string {
    const { dialect } = this.db;
    const { email, password, username } = this.table;
    return `${this.passwordColumns()}, ${dialect.asText(email)} AS sk_email,
      ${username ? dialect.asText(username) : 'NULL'} AS sk_username, ${this.hex(email)} AS sk_email_hex,
      ${this.hex(password)} AS sk_hash_hex, ${this.meets(condition)} AS sk_enabled`;
  }

  private async select(
    where: string,
    values: unknown[],
    condition = this.table.condition,
    transaction?: Transaction,
  ): Promise<User[]> {
    const from = `${this.columns(condition)} FROM ${this.table.quoted}`;
    return (await this.selectRows(from, where, values, transaction)).map(readUser);
  }

  /** Leaves out the rows of disabled accounts. */
  private async selectRows(
    columnsAndTables: string,
    where: string,
    values: unknown[],
    transaction?: Transaction,
  ): Promise<UserRow[]> {
    const rows = await this.db
      .select<UserRow>(`SELECT ${columnsAndTables} WHERE ${where}`, values, transaction)
      .catch(async (error: unknown) => {
        if (transaction || isOutage(error)) throw error;
        // If the same statement runs for no rows, then a row is at fault.
        await this.db.select(`SELECT ${columnsAndTables} WHERE (${where}) AND 1 = 0`, values);
        throw new UnreadableRow(
          `An account's row in "${this.table.name}" cannot be read, or USERS_WHERE cannot be evaluated for it: ${describeError(error)}`,
        );
      });
    return rows.filter((row) => Number(row.sk_enabled) === 1);
  }
}

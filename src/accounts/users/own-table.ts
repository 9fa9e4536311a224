import { Op, type Transaction } from 'sequelize';
import { padded } from '../../db/binder';
import type { Database } from '../../db/database';
import type { Column } from '../../db/dialects/dialect';
import { isDuplicate } from '../../db/errors';
import type { StoredPassword } from '../../passwords/readers/known-hash';
import type { Config } from '../../settings/config';
import { recordOwner } from './id-owner';
import { TableUsers } from './table-users';
import type { User } from './user';

function column(name: string, type: string, width = Infinity): Column {
  return { name, quoted: name, type, binary: false, width, charset: null, collation: null };
}

const columns = {
  // PostgreSQL's name for the type. Under any other, it would compare ids as text and read the whole table.
  id: column('id', 'int4'),
  email: column('email', 'varchar', 255),
  password: column('password', 'varchar', 512),
  salt: column('salt', 'varchar', 255),
};

/** Sparekey's own users table. It is the only place where Sparekey adds accounts. */
export class OwnTable extends TableUsers {
  constructor(db: Database) {
    super(db, {
      name: 'sparekey_users',
      quoted: db.quote('sparekey_users'),
      columns: Object.values(columns),
      ...columns,
      username: undefined,
      condition: 'disabled_at IS NULL',
      // Addresses are stored here in one spelling, so the column's own index finds them.
      mayHaveAddress: (addresses, bind) => `email IN (${padded(addresses).map(bind).join()})`,
    });
  }

  /** Records that the ids in our tables are this table's. Every transaction that adds accounts calls it first. */
  claimIds(transaction: Transaction): Promise<void> {
    return recordOwner(this.db, this.identity, transaction);
  }

  /** Null when the address is taken. The caller must then roll its transaction back. */
  async create(
    email: string,
    password: StoredPassword | null,
    now: number,
    transaction: Transaction,
  ): Promise<User | null> {
    await this.claimIds(transaction);
    const values = {
      email,
      password: password?.hash ?? null,
      salt: password?.salt ?? null,
      createdAt: now,
      disabledAt: null,
    };
    const row = await this.db.models.User.create(values, { transaction }).catch(unlessDuplicate);
    return row && { id: String(row.id), email, password };
  }

  /** Null when the address is taken, or the account is no longer as `user` saw it. The caller must then roll back. */
  async setAddress(user: User, email: string, transaction: Transaction): Promise<User | null> {
    const changed = await this.update(
      user,
      [{ column: columns.email, value: email }],
      transaction,
    ).catch(unlessDuplicate);
    return changed ? { ...user, email, version: undefined } : null;
  }

  /** False when the account was in that state already. */
  async setDisabled(
    user: User,
    disabledAt: number | null,
    transaction: Transaction,
  ): Promise<boolean> {
    const where = {
      id: Number(user.id),
      disabledAt: disabledAt === null ? { [Op.ne]: null } : null,
    };
    return (await this.db.models.User.update({ disabledAt }, { where, transaction }))[0] === 1;
  }

  async delete(user: User, transaction: Transaction): Promise<void> {
    await this.db.models.User.destroy({ where: { id: Number(user.id) }, transaction });
  }
}

function unlessDuplicate(error: unknown): null {
  if (isDuplicate(error)) return null;
  throw error;
}

/** A host's addresses are the host's to change, and a new one must be confirmed by mail. */
export function offersAddressChange({
  usersTable,
  userStore,
  loginUrl,
  emailDelivery,
}: Config): boolean {
  return !usersTable && !userStore && !loginUrl && emailDelivery !== 'off';
}

import { Op, type Transaction } from 'sequelize';
import type { Change } from '../../models/change';
import { newId } from '../../models/columns';
import { Unavailable } from '../base/errors';
import { DAY, type Clock } from '../base/time';
import type { Database } from '../db/database';
import { isDuplicate } from '../db/errors';
import type { Config } from '../settings/config';
import type { Link } from './links/links';
import { parseAddress } from './users/addresses';
import { addressOf, type User } from './users/user';

const LINK_KEY = 'undo:';

/** What an undo link is filed under, in place of an address. */
export function undoKey(changeId: string): string {
  return LINK_KEY + changeId;
}

/** The new ways into accounts, in order. Undoing one undoes every later one too. */
export class Changes {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly config: Config,
  ) {}

  /** `user` is the account before the change. Gives the change's id, or nothing while undo is off. */
  async record(
    user: User,
    kind: Change['kind'],
    subject: string | null,
    transaction: Transaction,
  ): Promise<string | undefined> {
    const { Change } = this.db.models;
    const { undoDays } = this.config;
    if (undoDays === 0) return undefined;
    const last = await Change.findOne({
      where: { userId: user.id },
      order: [['serial', 'DESC']],
      transaction,
    });
    const now = this.clock();
    const change = {
      id: newId(),
      userId: user.id,
      serial: (last?.serial ?? 0) + 1,
      kind,
      subject,
      email: user.email,
      createdAt: now,
      expiration: now + undoDays * DAY,
      undoneAt: null,
    };
    await Change.bulkCreate([change], { transaction }).catch((error: unknown) => {
      throw isDuplicate(error)
        ? new Unavailable('Another change to this account came at the same moment')
        : error;
    });
    return change.id;
  }

  /** Null once it is undone, by its own link or an earlier change's. */
  find(id: string, transaction?: Transaction): Promise<Change | null> {
    return this.db.models.Change.findOne({ where: { id, undoneAt: null }, transaction });
  }

  ofLink(link: Link): Promise<Change | null> {
    return this.find(link.email.slice(LINK_KEY.length));
  }

  /** This change and those after it, oldest first. */
  from({ userId, serial }: Change, transaction?: Transaction): Promise<Change[]> {
    const where = { userId, serial: { [Op.gte]: serial }, undoneAt: null };
    return this.db.models.Change.findAll({ where, order: ['serial'], transaction });
  }

  /** Whether the factor made at `createdAt` is on record as coming before `change`. */
  async hasFactorBefore(
    { userId, serial }: Change,
    createdAt: number,
    transaction?: Transaction,
  ): Promise<boolean> {
    const where = {
      userId,
      kind: 'factor',
      serial: { [Op.lt]: serial },
      createdAt: { [Op.gte]: createdAt },
    };
    return (await this.db.models.Change.count({ where, transaction })) > 0;
  }

  /** Keeps a change open for as long as its link, whose mail may have been held up. One that was closed meanwhile stays closed. */
  async extend(change: Change, expiration: number): Promise<void> {
    if (expiration <= change.expiration) return;
    await this.db.retrying(() =>
      this.db.models.Change.update(
        { expiration },
        { where: { id: change.id, expiration: change.expiration } },
      ),
    );
  }

  /**
   * Closes the undo links that went to other mailboxes after an open one went to the account's present
   * address. They would outlive that one, which could have ended them. Their changes stay on record for it.
   */
  async closeOtherMailboxes(user: User, transaction: Transaction): Promise<void> {
    const { Change } = this.db.models;
    const now = this.clock();
    const open = await this.db.rows.Change.where(
      'user_id = ? AND undone_at IS NULL AND expiration > ? ORDER BY serial',
      [user.id, now],
      transaction,
    );
    const isOwn = ({ email }: Change): boolean =>
      (parseAddress(email) ?? email) === addressOf(user);
    const first = open.findIndex(isOwn);
    const others = first < 0 ? [] : open.slice(first).filter((change) => !isOwn(change));
    if (others.length > 0)
      await Change.update(
        { expiration: now },
        { where: { id: others.map(({ id }) => id) }, transaction },
      );
  }

  async markUndone(changes: Change[], transaction: Transaction): Promise<void> {
    await this.db.models.Change.update(
      { undoneAt: this.clock() },
      { where: { id: changes.map(({ id }) => id) }, transaction },
    );
  }

  /**
   * Those of `emails` that an undo may still give back to an account, other than `userId`'s.
   * Ask after writing the address: its unique key then makes a change that is giving it up commit first.
   */
  async reserved(
    emails: string[],
    userId: string | null,
    transaction?: Transaction,
  ): Promise<string[]> {
    const where = {
      email: emails,
      undoneAt: null,
      expiration: { [Op.gt]: this.clock() },
      ...(userId !== null && { userId: { [Op.ne]: userId } }),
    };
    return (await this.db.models.Change.findAll({ attributes: ['email'], where, transaction })).map(
      ({ email }) => email,
    );
  }

  async isReserved(
    email: string,
    userId: string | null,
    transaction?: Transaction,
  ): Promise<boolean> {
    return (await this.reserved([email], userId, transaction)).length > 0;
  }
}

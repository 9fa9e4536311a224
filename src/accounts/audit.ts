import { Op, type Transaction, type WhereOptions } from 'sequelize';
import type { AuditEntry } from '../../models/audit-entry';
import { newId } from '../../models/columns';
import type { Clock } from '../base/time';
import { batchedWrite } from '../db/batch';
import type { Database } from '../db/database';
import type { Counters } from './throttles/counters';
import { ACCOUNT_ENTRIES, ANONYMOUS_ENTRIES } from './throttles/limits';
import { addressOf, type User } from './users/user';

export type AuditEvent =
  | 'link-sent'
  | 'link-printed'
  | 'invited'
  | 'mail-given-up'
  | 'account-created'
  | 'account-enabled'
  | 'account-deleted'
  | 'account-forgotten'
  | 'password-reset'
  | 'password-changed'
  | 'address-requested'
  | 'address-changed'
  | 'changes-undone'
  | 'sign-in'
  | 'sign-in-failed'
  | 'signed-out-elsewhere'
  | 'signed-out-everywhere'
  | 'code-refused'
  | 'throttled'
  | 'two-factor-on'
  | 'two-factor-off'
  | 'two-factor-reset'
  | 'recovery-codes-renewed'
  | 'recovery-code-used'
  | 'passkey-added'
  | 'passkey-renamed'
  | 'passkey-removed'
  | 'provider-connected'
  | 'provider-disconnected'
  | 'passkey-refused'
  | 'account-disabled'
  | 'users-imported'
  | 'users-table-switched'
  | 'keys-rotated'
  | 'jobs-retried';

export interface NewEntry {
  event: AuditEvent;
  /** An address, where no account exists yet. */
  account: User | string | null;
  client: string | null;
  outcome?: string;
  at?: number;
}

export class Audit {
  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly counters: Counters,
  ) {}

  /** Give the transaction of the change, if it has one. */
  record(entry: NewEntry, transaction?: Transaction): Promise<void> {
    return transaction ? this.recordAll([entry], transaction) : this.insert(this.build(entry));
  }

  recordAll(entries: NewEntry[], transaction: Transaction): Promise<void> {
    return this.db.rows.AuditEntry.insert(
      entries.map((entry) => this.build(entry)),
      transaction,
    );
  }

  /** For what strangers can cause at will: only so many an hour are kept. */
  async recordCapped(newEntry: NewEntry): Promise<void> {
    if (await this.hasRoomFor(newEntry)) await this.record(newEntry);
  }

  /** Counts an entry against its cap. */
  async hasRoomFor({ account, event }: NewEntry): Promise<boolean> {
    const exceeded = await (account === null || typeof account === 'string'
      ? this.counters.take(ANONYMOUS_ENTRIES, event)
      : this.counters.take(ACCOUNT_ENTRIES, account.id, event));
    return !exceeded;
  }

  /** Newest first. */
  ofUser(userId: string, limit: number): Promise<AuditEntry[]> {
    return this.newest({ userId }, limit);
  }

  /** Newest first: the trail of the accounts that have this address now, or else all that was recorded under it. */
  ofAddress(email: string, users: User[], limit: number): Promise<AuditEntry[]> {
    if (users.length === 0) return this.newest({ email }, limit);
    return this.newest(
      { [Op.or]: [{ email, userId: null }, { userId: users.map(({ id }) => id) }] },
      limit,
    );
  }

  /** Gives an account the entries from before it existed, which are filed under its address alone. */
  async claimEarlier(user: User, transaction: Transaction): Promise<void> {
    const where = { email: addressOf(user), userId: null };
    await this.db.models.AuditEntry.update({ userId: user.id }, { where, transaction });
  }

  newest(where: WhereOptions<AuditEntry>, limit: number): Promise<AuditEntry[]> {
    return this.db.models.AuditEntry.findAll({
      where,
      order: [
        ['at', 'DESC'],
        ['id', 'DESC'],
      ],
      limit,
    });
  }

  private build({
    event,
    account,
    client,
    outcome = 'ok',
    at = this.clock(),
  }: NewEntry): AuditEntry {
    const who =
      account === null || typeof account === 'string'
        ? { userId: null, email: account }
        : { userId: account.id, email: addressOf(account) };
    return { id: newId(), at, event, outcome, client, ...who };
  }

  private readonly insert = batchedWrite((entries: AuditEntry[]) =>
    this.db.retrying(() => this.db.rows.AuditEntry.insert(entries)),
  );
}

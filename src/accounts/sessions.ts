import { randomBytes } from 'node:crypto';
import { literal, Op, type Transaction } from 'sequelize';
import type { Session } from '../../models/session';
import { sha256 } from '../base/digest';
import { DAY, MINUTE, type Clock } from '../base/time';
import { batched } from '../db/batch';
import { binder, padded } from '../db/binder';
import type { Database } from '../db/database';
import type { Client } from './client';
import { atomically, Rollback, type Outcome } from './outcome';
import { TableUsers } from './users/table-users';
import { fingerprint, type User, type Users } from './users/user';

export const SIGN_IN_LIFETIME = 30 * DAY;
const IDLE_LIMIT = 7 * DAY;
const TIME_FOR_CODE = 10 * MINUTE;
const MOST_LISTED = 50;
/** Keeps a sign-in's columns apart from those of a users table, which USERS_WHERE may name bare. */
const PREFIX = 'sk_session_';

export interface SignedIn {
  session: Session;
  user: User;
}

/** Sign-ins, keyed by the hash of a random cookie. */
export class Sessions {
  private readonly withOwner: (id: string) => Promise<SignedIn | null>;

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly users: Users,
  ) {
    this.withOwner =
      users instanceof TableUsers
        ? batched((ids) => this.joinTo(users, ids))
        : (id) => this.askStore(id);
  }

  /** A row for `store`, and the secret for the browser to hold. */
  build(user: User, stage: Session['stage'], client: Client): { session: Session; secret: string } {
    const secret = randomBytes(32).toString('hex');
    const now = this.clock();
    const session = {
      id: sha256(secret),
      userId: user.id,
      stage,
      fingerprint: fingerprint(user),
      client: client.address,
      device: client.device,
      offeredSecret: null,
      createdAt: now,
      seenAt: now,
      expiration: now + (stage === 'signed-in' ? IDLE_LIMIT : TIME_FOR_CODE),
    };
    return { session, secret };
  }

  store(sessions: Session[], transaction: Transaction): Promise<void> {
    return this.db.rows.Session.insert(sessions, transaction);
  }

  /** One statement, and one more each minute to note that the sign-in is in use. */
  async find(secret: string | undefined, stage: Session['stage']): Promise<SignedIn | null> {
    if (!secret) return null;
    const now = this.clock();
    const found = await this.withOwner(sha256(secret));
    if (!found) return null;
    const { session, user } = found;
    if (session.stage !== stage || session.expiration <= now) return null;
    if (fingerprint(user) !== session.fingerprint) return null;
    if (stage !== 'signed-in' || now - session.seenAt < MINUTE) return found;
    const seen = {
      seenAt: now,
      expiration: Math.min(now + IDLE_LIMIT, session.createdAt + SIGN_IN_LIFETIME),
    };
    await this.db.retrying(() =>
      this.db.rows.Session.update('seen_at = ?, expiration = ?', 'id = ?', [
        now,
        seen.expiration,
        session.id,
      ]),
    );
    return { session: { ...session, ...seen }, user };
  }

  /** Rolls `transaction` back unless the sign-in still stands. If it does, it cannot end meanwhile, since its row is written. */
  async hold({ session, user }: SignedIn, transaction: Transaction): Promise<void> {
    const where = {
      id: session.id,
      fingerprint: fingerprint(user),
      expiration: { [Op.gt]: this.clock() },
    };
    const [held] = await this.db.models.Session.update(
      { seenAt: literal('seen_at + 1') },
      { where, transaction, validate: false },
    );
    // A host's store is not asked inside a transaction: it may be waiting for the same database.
    const current =
      this.users instanceof TableUsers ? await this.users.byId(user.id, transaction) : user;
    if (held !== 1 || fingerprint(current) !== fingerprint(user))
      throw new Rollback('sign-in-required');
  }

  list(user: User): Promise<Session[]> {
    const where = {
      userId: user.id,
      stage: 'signed-in',
      fingerprint: fingerprint(user),
      expiration: { [Op.gt]: this.clock() },
    };
    return this.db.models.Session.findAll({
      where,
      order: [['seenAt', 'DESC']],
      limit: MOST_LISTED,
    });
  }

  /** False when it had ended already. */
  async end(secret: string, transaction?: Transaction): Promise<boolean> {
    return (
      (await this.db.models.Session.destroy({ where: { id: sha256(secret) }, transaction })) === 1
    );
  }

  endAll(userId: string, transaction: Transaction, except = ''): Promise<number> {
    return this.db.rows.Session.delete('user_id = ? AND id <> ?', [userId, except], transaction);
  }

  /** Keeps an account's sign-ins alive when it gets a new address, or its password a new hash. */
  async carryOver(before: User, after: User, transaction: Transaction): Promise<void> {
    const where = { userId: before.id, fingerprint: fingerprint(before) };
    await this.db.models.Session.update(
      { fingerprint: fingerprint(after) },
      { where, transaction },
    );
  }

  /** Keeps the one sign-in alive under which the password was changed. */
  async keep(id: string, after: User, transaction: Transaction): Promise<void> {
    await this.db.models.Session.update(
      { fingerprint: fingerprint(after) },
      { where: { id }, transaction },
    );
  }

  private async joinTo(users: TableUsers, ids: string[]): Promise<(id: string) => SignedIn | null> {
    const { Session } = this.db.rows;
    const { bind, values } = binder();
    const ours = `SELECT ${Session.columns(PREFIX)} FROM sparekey_sessions WHERE id IN (${padded(ids).map(bind).join()})`;
    const found = (await users.joinedTo(ours, `${PREFIX}userId`, values)).map(({ row, user }) => ({
      session: Session.read(row, PREFIX),
      user,
    }));
    return (id) => {
      // A host's view may hold an id twice, and then names nobody.
      const [first, second] = found.filter(({ session }) => session.id === id);
      return first && !second ? first : null;
    };
  }

  private async askStore(id: string): Promise<SignedIn | null> {
    const [session] = await this.db.rows.Session.having('id', id);
    const user =
      session && session.expiration > this.clock() && (await this.users.byId(session.userId));
    return user ? { session, user } : null;
  }
}

/** One transaction that commits only while the sign-in stands. Every change made under a sign-in goes through here. */
export function whileSignedIn<Value extends object>(
  services: { db: Database; sessions: Sessions },
  signedIn: SignedIn,
  work: (transaction: Transaction) => Promise<Value>,
): Promise<Outcome<Value>> {
  return atomically(services, async (transaction) => {
    await services.sessions.hold(signedIn, transaction);
    return work(transaction);
  });
}

import type { Transaction } from 'sequelize';
import type { Session } from '../../../models/session';
import { batchedWrite } from '../../db/batch';
import type { Database } from '../../db/database';
import type { Audit } from '../audit';
import type { Client } from '../client';
import { atomically, type Outcome } from '../outcome';
import type { Sessions } from '../sessions';
import type { Attempt, Counters } from '../throttles/counters';
import type { User } from '../users/user';

/** Someone who has nothing more to prove. */
interface Proved {
  user: User;
  client: Client;
  /** The attempt to refund. Not with a guard: a reset locks a second factor before these counters, and the two would deadlock. */
  attempt?: Attempt;
}

type Built = Proved & { session: Session };

/** Work in the transaction of a sign-in, which throws `Rollback` if the sign-in must not happen. */
export type Guard = (transaction: Transaction) => Promise<void>;

/** The last step of every way in: the sign-in, its audit entry and its attempt's refund commit together. */
export class SignIns {
  constructor(
    private readonly parts: { db: Database; counters: Counters; sessions: Sessions; audit: Audit },
  ) {}

  /** Concurrent sign-ins that have no `guard` share a transaction. */
  async complete(proved: Proved, guard?: Guard): Promise<Outcome<{ cookie: string }>> {
    const { session, secret } = this.parts.sessions.build(proved.user, 'signed-in', proved.client);
    const signIn = { ...proved, session };
    if (guard)
      return atomically(this.parts, async (transaction) => {
        await this.write([signIn], transaction, guard);
        return { cookie: secret };
      });
    await this.writeShared(signIn);
    return { ok: true, cookie: secret };
  }

  private async write(signIns: Built[], transaction: Transaction, guard?: Guard): Promise<void> {
    const { counters, sessions, audit } = this.parts;
    await counters.takeBack(
      signIns.flatMap(({ attempt }) => attempt ?? []),
      transaction,
    );
    await guard?.(transaction);
    await audit.recordAll(
      signIns.map(({ user, client }) => ({
        event: 'sign-in',
        account: user,
        client: client.address,
      })),
      transaction,
    );
    await sessions.store(
      signIns.map(({ session }) => session),
      transaction,
    );
  }

  private readonly writeShared = batchedWrite((signIns: Built[]) =>
    this.parts.db.transaction((transaction) => this.write(signIns, transaction)),
  );
}

import { Op, type Transaction } from 'sequelize';
import type { SecondFactor } from '../../../models/second-factor';
import type { Client } from '../client';
import { announce, type Announcing } from '../notices';
import { fail, Rollback, type Failure, type Outcome } from '../outcome';
import type { Uses } from '../services';
import { throttled } from '../throttles/failed-attempts';
import { CODE_GUESSES } from '../throttles/limits';
import { addressOf, type User } from '../users/user';
import { matchStep, recoveryCodeId, tidyCode } from './codes';

export type CodeCheck = Announcing & Uses<'db' | 'keyring' | 'counters' | 'log'>;

/** `spend` uses the code up in the transaction of whatever it allows, and undoes that if another came first. */
export type CheckedCode = Outcome<{ spend: (transaction: Transaction) => Promise<void> }>;

/** What `checkCode` gives for an account with no second factor. */
export const NO_CODE_NEEDED: CheckedCode = { ok: true, spend: () => Promise.resolve() };

async function findFactor({ db }: Uses<'db'>, user: User): Promise<SecondFactor | undefined> {
  return (await db.rows.SecondFactor.having('userId', user.id))[0];
}

export async function hasSecondFactor(services: Uses<'db'>, user: User): Promise<boolean> {
  return (await findFactor(services, user)) !== undefined;
}

/** Call only once the password or the link is proved: the answer shows whether there is a second factor. */
export async function checkCode(
  services: CodeCheck,
  user: User,
  typed: string,
  client: Client,
  /** Whose allowance wrong codes use up. */
  guesser = user.id,
): Promise<CheckedCode> {
  const { RecoveryCode } = services.db.models;
  const factor = await findFactor(services, user);
  if (!factor) return NO_CODE_NEEDED;
  const code = tidyCode(typed);
  if (code === '') return fail('otp-required');

  // A recovery code cannot be guessed, so it passes the limit: a stranger's guesses never shut the owner out.
  const id = recoveryCodeId(user.id, code);
  if (code.length <= 6 || !(await RecoveryCode.findByPk(id)))
    return checkAppCode(services, user, factor, code, client, guesser);
  return {
    ok: true,
    async spend(transaction) {
      if ((await RecoveryCode.destroy({ where: { id }, transaction })) !== 1)
        throw new Rollback('otp-wrong');
      await announce(services, 'recovery-code-used', user, client, transaction);
    },
  };
}

async function checkAppCode(
  services: CodeCheck,
  user: User,
  factor: SecondFactor,
  code: string,
  client: Client,
  guesser: string,
): Promise<CheckedCode> {
  const { db, keyring, counters, audit, clock, log } = services;
  const opened = keyring.open(factor.secret, user.id);
  if (!opened) {
    log.error(
      { user: user.id },
      "No key in ENCRYPTION_KEYS opens this user's second factor. Put the old key back",
    );
    return fail('otp-unavailable');
  }
  const refused = await countGuess(services, user, client, guesser);
  if (refused) return refused;

  const step = matchStep(opened.secret, code, clock());
  if (step === null || step <= factor.lastStep) {
    await audit.recordCapped({
      event: 'code-refused',
      account: user,
      client: client.address,
      outcome: 'otp-wrong',
    });
    return fail('otp-wrong');
  }
  return {
    ok: true,
    async spend(transaction) {
      const where = { userId: user.id, createdAt: factor.createdAt, lastStep: { [Op.lt]: step } };
      const [changed] = await db.models.SecondFactor.update(
        { lastStep: step },
        { where, transaction },
      );
      if (changed !== 1) throw new Rollback('otp-wrong');
      await counters.refund(
        CODE_GUESSES.map((limit) => [limit, guesser]),
        transaction,
      );
    },
  };
}

/** Guesses are not counted by link or by client, so a fresh link or another client brings no more guesses. */
async function countGuess(
  services: Uses<'counters' | 'queue'>,
  user: User,
  client: Client,
  guesser: string,
): Promise<Failure | null> {
  for (const limit of CODE_GUESSES) {
    const exceeded = await services.counters.take(limit, guesser);
    if (exceeded) return throttled(services, exceeded, 'code-limit', addressOf(user), client);
  }
  return null;
}

/** Removes the authenticator app and the recovery codes. False when there was no app. */
export async function removeFactor(
  { db, counters }: Uses<'db' | 'counters'>,
  user: User,
  transaction: Transaction,
): Promise<boolean> {
  const mine = { where: { userId: user.id }, transaction };
  const removed = await db.models.SecondFactor.destroy(mine);
  await db.models.RecoveryCode.destroy(mine);
  await counters.clear(CODE_GUESSES, user.id, transaction);
  return removed === 1;
}

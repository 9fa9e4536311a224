import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../../base/time';
import type { Client } from '../client';
import { fail, type Failure, type Outcome } from '../outcome';
import type { Uses } from '../services';
import type { Attempt, Counted, Refusal } from '../throttles/counters';
import { auditFailedAttempt, throttled } from '../throttles/failed-attempts';
import {
  CONFIRMED_CHANGES,
  PROVEN_CLIENT,
  SIGN_IN_BY_ACCOUNT,
  SIGN_IN_BY_CLIENT,
} from '../throttles/limits';
import { addressOf, findAccounts, type User } from '../users/user';

/** A slower look-up is a stall of the database, which should not delay the failures that come after it. */
const LONGEST_LOOK_UP = SECOND;
/**
 * The milliseconds that a failure is given to be counted and queued. That work is slower after the long
 * sleep that follows a cheap hash than just after a dear one, so the answer waits for these to pass too.
 */
const TIME_TO_RECORD = 10;

export type PasswordCheck = Uses<
  'passwordChecks' | 'counters' | 'users' | 'decoys' | 'hasher' | 'queue' | 'log'
>;

/** What a right password is for. */
export interface PasswordUse<Result> {
  /** One more limit, which is counted together with the password's. */
  also?: Counted;
  /** Runs once the password is found right, while the attempt is still under way. */
  run(user: User, attempt: Attempt): Promise<Result>;
  /** Whether `also` takes the attempt back. The password's own limits do so for any right password. */
  isFree?(result: Result): boolean;
}

/** Checks a password under the throttles. They count wrong ones by address, whether or not it has an account. */
export function tryPassword<Result>(
  services: PasswordCheck,
  typed: { email: string; password: string },
  client: Client,
  use: PasswordUse<Result>,
): Promise<{ result: Result | Failure } | Refusal> {
  // A refusal for lack of room comes first. After the look-up, its time would show whether there is an account.
  return services.passwordChecks.reserve(() => countAndCompare(services, typed, client, use));
}

async function countAndCompare<Result>(
  services: PasswordCheck,
  { email, password }: { email: string; password: string },
  client: Client,
  use: PasswordUse<Result>,
): Promise<{ result: Result | Failure } | Refusal> {
  const { counters } = services;
  const also = use.also ? [use.also] : [];
  const byClient: Counted = [SIGN_IN_BY_CLIENT, email, client.network];
  let answerAt = 0;
  const under = (...limits: Counted[]): Promise<{ result: { used: Result } | null } | Refusal> =>
    counters.attempt(
      [...also, ...limits],
      async (attempt) => {
        const { user, failureAt } = await compare(services, email, password);
        answerAt = failureAt + TIME_TO_RECORD;
        return user && { used: await use.run(user, attempt) };
      },
      (result, limit) =>
        result !== null && (limit !== use.also?.[0] || (use.isFree?.(result.used) ?? true)),
    );

  await services.passwordChecks.gather();
  const first = await under(byClient, [SIGN_IN_BY_ACCOUNT, email]);
  const isExempt =
    'limit' in first &&
    first.limit === SIGN_IN_BY_ACCOUNT &&
    (await counters.isSet(PROVEN_CLIENT, email, client.network));
  const attempt = isExempt ? await under(byClient) : first;
  if ('limit' in attempt) return attempt;
  if (attempt.result) return { result: attempt.result.used };
  await auditFailedAttempt(services, {
    event: 'sign-in-failed',
    outcome: 'credentials-wrong',
    email,
    client: client.address,
  });
  await sleepUntil(answerAt);
  return { result: fail('credentials-wrong') };
}

function sleepUntil(time: number): Promise<void> {
  return sleep(Math.max(0, time - performance.now()));
}

/** Gives the account whose password this is. A failure costs one hash and takes the same time, with an account or without. */
async function compare(
  services: PasswordCheck,
  email: string,
  password: string,
): Promise<{ user: User | null; failureAt: number }> {
  const { decoys, hasher, passwordChecks } = services;
  const decoy = await decoys.for(email);
  const hashes = hasher.spellings(password).length;

  const asked = performance.now();
  const [user, duplicate] = await findAccounts(services, email);
  const lookUp = Math.min(performance.now() - asked, LONGEST_LOOK_UP);
  const stored =
    user?.password && !duplicate && hasher.kindOf(user.password) ? user.password : null;
  const { matches, failureAt } = await passwordChecks.run(async () => {
    // The look-up counts as part of the check, since finding a row takes longer than finding none.
    const started = performance.now() - lookUp;
    const failureAt = started + decoys.slowestCheck() * hashes;
    const matches = await hasher.verify(password, stored ?? decoy);
    decoys.observe(stored ?? decoy, (performance.now() - started) / hashes);
    return { matches, failureAt };
  });
  if (user && stored && matches) {
    await passwordChecks.gather();
    return { user, failureAt };
  }
  await sleepUntil(failureAt);
  return { user: null, failureAt };
}

/** For someone signed in who must prove the password again. */
export async function confirmPassword(
  services: PasswordCheck,
  user: User,
  password: string,
  client: Client,
): Promise<Outcome> {
  const email = addressOf(user);
  const tried = await tryPassword(services, { email, password }, client, {
    run: ({ id }) => Promise.resolve(id),
  });
  if ('limit' in tried) return throttled(services, tried.exceeded, 'sign-in-limit', email, client);
  if (tried.result !== user.id) return fail('password-wrong');
  const exceeded = await services.counters.take(CONFIRMED_CHANGES, user.id);
  return exceeded ? throttled(services, exceeded, 'change-limit', email, client) : { ok: true };
}

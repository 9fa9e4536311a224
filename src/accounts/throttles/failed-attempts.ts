import { Unavailable } from '../../base/errors';
import type { Handler } from '../../jobs/attempt';
import type { Client } from '../client';
import type { Failure } from '../outcome';
import type { Uses } from '../services';
import { describeDuplicates, findAccounts } from '../users/user';
import type { Exceeded } from './counters';

export const FAILED_ATTEMPT_JOB = 'refusal';

interface Payload {
  event: 'sign-in-failed' | 'throttled';
  outcome: string;
  email: string | null;
  client: string;
}

/** A failed attempt is audited through the queue: writing an entry only for real accounts would show in the answer's time. */
export async function auditFailedAttempt(
  { queue }: Uses<'queue'>,
  attempt: Payload,
): Promise<void> {
  try {
    await queue.enqueue(FAILED_ATTEMPT_JOB, attempt);
  } catch (error) {
    if (!(error instanceof Unavailable)) throw error;
  }
}

export function failedAttemptHandler({
  users,
  audit,
  log,
}: Uses<'users' | 'audit' | 'log'>): Handler {
  return {
    async run(job) {
      const { email, ...attempt } = JSON.parse(job.payload) as Payload;
      const found = email === null ? [null] : await findAccounts({ users, log }, email);
      if (found.length > 1)
        log.error({}, describeDuplicates(found.filter((user) => user !== null)));
      for (const account of found)
        await audit.recordCapped({ ...attempt, account, at: job.createdAt });
      return undefined;
    },
  };
}

export async function throttled(
  services: Uses<'queue'>,
  exceeded: Exceeded,
  outcome: string,
  email: string | null,
  client: Client,
): Promise<Failure> {
  if (exceeded.first)
    await auditFailedAttempt(services, {
      event: 'throttled',
      outcome,
      email,
      client: client.address,
    });
  return { ok: false, code: 'throttled', retryAfter: exceeded.retryAfter };
}

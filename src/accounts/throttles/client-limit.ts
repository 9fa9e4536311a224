import { MINUTE } from '../../base/time';
import { batched } from '../../db/batch';
import type { NewJob } from '../../jobs/queue';
import type { Client } from '../client';
import type { Failure, Outcome } from '../outcome';
import type { Uses } from '../services';
import type { Counted, Exceeded } from './counters';
import { throttled } from './failed-attempts';

export type ClientThrottle = Uses<'config' | 'counters' | 'queue'>;

/** Queues a job that a client has asked for, unless the client is past its limit. */
export type Accept = (job: NewJob, client: Client) => Promise<Outcome>;

/** The limit that every POST counts against. */
export function clientLimit({ config }: Uses<'config'>, client: Client): Counted {
  return [{ name: 'client', most: config.ipLimitPerMinute, window: MINUTE }, client.network];
}

export function refuseClient(
  services: Uses<'queue'>,
  exceeded: Exceeded,
  client: Client,
): Promise<Failure> {
  return throttled(services, exceeded, 'client-limit', null, client);
}

/** Runs `work` under the client's limit. If `isFree` finds that it proved a password or a link, it costs the client nothing. */
export async function throttleClient<Result>(
  services: ClientThrottle,
  client: Client,
  work: () => Result | Promise<Result>,
  isFree?: (result: Result) => boolean,
): Promise<Result | Failure> {
  const { counters } = services;
  const counted = clientLimit(services, client);
  if (!isFree) {
    const exceeded = await counters.take(...counted);
    return exceeded ? refuseClient(services, exceeded, client) : work();
  }
  const attempt = await counters.attempt([counted], async () => work(), isFree);
  return 'result' in attempt ? attempt.result : refuseClient(services, attempt.exceeded, client);
}

/** `throttleClient` around queueing a job, in one commit that concurrent requests share. */
export function createAccept(services: ClientThrottle & Uses<'db'>): Accept {
  const { db, counters, queue } = services;

  const commit = batched(async (requests: { job: NewJob; counted: Counted }[]) => {
    const room = await queue.room();
    const { placeOf, queued } = await db.transaction(async (transaction) => {
      const placeOf = await counters.count(
        requests.map(({ counted }) => counted),
        transaction,
      );
      const queued = requests
        .filter(({ counted }) => placeOf(counted) <= counted[0].most)
        .slice(0, room);
      await queue.enqueueAll(
        queued.map(({ job }) => job),
        transaction,
      );
      return { placeOf, queued };
    });
    return (request) => ({ place: placeOf(request.counted), isQueued: queued.includes(request) });
  });

  return async (job, client) => {
    const counted = clientLimit(services, client);
    const { place, isQueued } = await commit({ job, counted });
    if (isQueued) return { ok: true };
    const exceeded = await counters.judge(counted, place);
    if (exceeded) return refuseClient(services, exceeded, client);
    // The client is within its limit, which only sign-ins under way had filled. If instead the queue was full, this throws.
    await queue.enqueue(job.kind, job.payload);
    return { ok: true };
  };
}

import { setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../base/time';
import type { Queue } from './queue';

const STEP = 50;
/** A mail costs at least twice as much as its request, so above this share of the thread there is no time for both. */
const BUSY = 1 / 3;
const LONGEST = 3 * SECOND;

/**
 * Waits while requests for jobs of this kind keep the thread busy, since people are waiting for
 * those answers. A backlog gives way only in its first seconds, and neither in a flood nor once the
 * queue is half full, so mail is never held up for long. `since` is when the backlog began, by `performance.now()`.
 */
export async function giveWayToBurst(
  queue: Pick<Queue, 'askedAt' | 'isBehind' | 'isFlooded'>,
  kind: string,
  since: number,
): Promise<void> {
  const isAsked = (): boolean => performance.now() - (queue.askedAt.get(kind) ?? -Infinity) < STEP;
  while (isAsked() && !queue.isBehind && !queue.isFlooded && performance.now() - since < LONGEST) {
    const before = performance.eventLoopUtilization();
    await sleep(STEP);
    if (performance.eventLoopUtilization(before).utilization < BUSY) return;
  }
}

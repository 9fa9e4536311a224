import { setTimeout as sleep } from 'node:timers/promises';
import type { Job } from '../../models/job';
import { describeError, Unavailable } from '../base/errors';
import type { Events } from '../base/events';
import { endsWithin, MINUTE, SECOND } from '../base/time';
import { attemptJob, type Attempt, type Attempting, type Handler } from './attempt';
import { giveWayToBurst } from './burst';
import { LEASE, type Lane } from './queue';

const TICK = 200;
/** How often an idle worker looks for jobs that another process has queued. Small database plans count statements. */
const IDLE_POLL = 5 * SECOND;
const LOOK = 'look for jobs';
const CLAIM = 'claim jobs';
const STOP_GRACE = 8 * SECOND;

/**
 * How many jobs of a lane run at once. Each kind has lanes of its own, so hanging mail holds up no
 * callback. Retries leave SMTP connections for new mail. Suspects of all kinds run one by one, so
 * that a job which kills its worker takes no other with it again.
 */
const ROOM: Record<Lane['state'], number> = { new: 100, retry: 6, suspect: 1 };

interface Parts extends Attempting {
  events: Events;
  handlers: Record<string, Handler>;
  /** Throws while the tables are not there. */
  ready: () => Promise<void>;
  cleanUp: (stopping: AbortSignal) => Promise<unknown>;
}

function nameOf({ kind, state }: Lane): string {
  return state === 'suspect' ? state : `${state} ${kind}`;
}

/** Runs jobs on a fixed tick. If a request woke the worker, the job's work would show in the next request's latency. */
export class Worker {
  private readonly running = new Map<string, { lane: string; attempt: Promise<unknown> }>();
  /** The lanes whose due jobs are being claimed. */
  private readonly draining = new Map<string, Promise<void>>();
  private readonly stopping = new AbortController();
  private readonly stopped = new AbortController();
  private readonly failing = new Set<string>();
  private loops: Promise<void>[] = [];
  /** By the instance's clock, and by real time in case that clock stands still. */
  private polledAt = { clock: -Infinity, real: -Infinity };
  private cleanedAt = -Infinity;
  private ending: Promise<void> | undefined;
  private renewing: Promise<void> | undefined;

  constructor(private readonly parts: Parts) {}

  /** `eager` looks at the queue on every tick, for a process that serves no requests and so queues nothing itself. */
  start(eager = false): void {
    const { signal } = this.stopping;
    this.cleanedAt = this.parts.clock();
    this.loops = [
      this.every(TICK, signal, () => this.tick(eager)),
      this.every(SECOND, signal, () => this.cleanUpIfDue()),
    ];
  }

  /** Runs one job at once. Undefined when another worker was quicker. */
  async runNow(id: string): Promise<Attempt | undefined> {
    const [job] = await this.parts.queue.claimByIds([id]);
    return job && this.launch(job, 'now');
  }

  /** Does the work that is due, and resolves when it has ended. A job that fails waits for its next attempt as usual. */
  async runDue(): Promise<void> {
    const { clock, ready } = this.parts;
    await ready();
    // Half a second more takes in jobs that make way for each other, but not a steady stream of new ones.
    const until = clock() + SECOND / 2;
    await this.settled();
    while (!this.stopping.signal.aborted && (await this.drainAll(Math.min(clock(), until))) > 0) {
      await this.settled();
      if (this.failing.has(CLAIM))
        throw new Unavailable('The jobs could not be claimed. The log has the cause');
    }
    await this.cleanUpIfDue();
  }

  /** Lets running jobs end. One that outlasts the grace is left to another worker. */
  stop(): Promise<void> {
    return (this.ending ??= this.end());
  }

  private async end(): Promise<void> {
    const { queue, clock } = this.parts;
    this.stopping.abort();
    await endsWithin(
      STOP_GRACE,
      Promise.all(this.loops).then(() => this.settled()),
    );
    this.stopped.abort();
    await this.renewing;
    // Jobs are handed back, so that an orderly stop does not count as their crash.
    if (this.running.size > 0)
      await endsWithin(
        SECOND,
        this.report('hand jobs back', () =>
          queue.postpone([...this.running.keys()], clock() + LEASE),
        ),
      );
  }

  private async settled(): Promise<void> {
    await Promise.all(this.draining.values());
    await Promise.all([...this.running.values()].map(({ attempt }) => attempt));
  }

  private async every(
    interval: number,
    signal: AbortSignal,
    work: () => Promise<unknown>,
    ref = true,
  ): Promise<void> {
    while (await sleep(interval, true, { signal, ref }).catch(() => false)) await work();
  }

  /** Logs when a task begins to fail, and when it works again. */
  private async report(task: string, work: () => Promise<unknown>): Promise<void> {
    const { log } = this.parts;
    try {
      await work();
      if (this.failing.delete(task)) log.info({}, `The worker can ${task} again`);
    } catch (error) {
      if (!this.failing.has(task))
        log.error({ cause: describeError(error) }, `The worker cannot ${task}`);
      this.failing.add(task);
    }
  }

  private async tick(eager: boolean): Promise<void> {
    const { queue, clock, ready } = this.parts;
    const now = { clock: clock(), real: performance.now() };
    const idleFor = Math.max(now.clock - this.polledAt.clock, now.real - this.polledAt.real);
    if (!queue.takeAlarm() && !eager && idleFor < (this.failing.has(LOOK) ? SECOND : IDLE_POLL))
      return;
    this.polledAt = now;
    await this.report(LOOK, async () => {
      await ready();
      // After finding work it looks again on the next tick, for what came in while that work was being claimed.
      if ((await this.drainAll(now.clock)) > 0) queue.setAlarm();
    });
  }

  /** Starts claiming in each lane that has jobs due by `time`, and gives the number of such lanes. */
  private async drainAll(time: number): Promise<number> {
    const { queue, handlers } = this.parts;
    const lanes = (await queue.dueLanes(time)).filter(({ kind }) => Object.hasOwn(handlers, kind));
    for (const lane of lanes) {
      const name = nameOf(lane);
      if (this.draining.has(name)) continue;
      const drained = this.report(CLAIM, () => this.drain(lane));
      this.draining.set(
        name,
        drained.finally(() => this.draining.delete(name)),
      );
    }
    return lanes.length;
  }

  /** Goes on claiming while the lane has a backlog, half its room at a time so that statements are shared. */
  private async drain(lane: Lane): Promise<void> {
    const { queue, clock } = this.parts;
    const name = nameOf(lane);
    const since = performance.now();
    const free = (): number =>
      ROOM[lane.state] - [...this.running.values()].filter((job) => job.lane === name).length;
    while (!this.stopping.signal.aborted) {
      const room = free();
      if (room > 0) {
        const jobs = await queue.claim(lane, clock(), room, [...this.running.keys()]);
        for (const job of jobs) void this.launch(job, name);
        if (jobs.length < room) return;
      }
      const deadline = performance.now() + TICK;
      while (free() < ROOM[lane.state] / 2 && performance.now() < deadline) await sleep(5);
      await giveWayToBurst(queue, lane.kind, since);
    }
  }

  private async cleanUpIfDue(): Promise<void> {
    const { clock, cleanUp, ready } = this.parts;
    if (clock() - this.cleanedAt < MINUTE) return;
    this.cleanedAt = clock();
    await this.report('clean up', () => ready().then(() => cleanUp(this.stopping.signal)));
  }

  private launch(job: Job, lane: string): Promise<Attempt> {
    const { queue, log, events, handlers } = this.parts;
    const renew = async (): Promise<void> => {
      if (this.running.size > 0)
        await this.report('renew leases', () => queue.renew([...this.running.keys()]));
    };
    this.renewing ??= this.every(LEASE / 4, this.stopped.signal, renew, false);
    const attempt = attemptJob(this.parts, handlers[job.kind], job)
      .catch((error: unknown): Attempt => {
        const cause = describeError(error);
        log.error(
          { job: job.id, kind: job.kind, cause },
          'A job could not be settled; it runs again after its lease',
        );
        return { outcome: 'retried', cause };
      })
      .then((result) => {
        this.running.delete(job.id);
        events.emit('job', job.kind, result.outcome);
        return result;
      });
    this.running.set(job.id, { lane, attempt });
    return attempt;
  }
}

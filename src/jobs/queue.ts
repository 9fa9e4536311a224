import { literal, Op, type Transaction, type Utils } from 'sequelize';
import { newId } from '../../models/columns';
import type { Job } from '../../models/job';
import { Unavailable } from '../base/errors';
import { SECOND, type Clock } from '../base/time';
import { batched, batchedWrite } from '../db/batch';
import type { Database } from '../db/database';
import { isDuplicate } from '../db/errors';

export const LEASE = 20 * SECOND;
const MOST_WAITING = 10_000;
/** Jobs that are being retried have room of their own, so that they cannot crowd out new ones. */
const MOST_RETRYING = 100_000;
/** Past this many, jobs are found by the worker's regular look at the queue. */
const MOST_ALARMS = 1000;
const WAITING = { runAt: { [Op.ne]: null } };

/** A `suspect` job has outlived two workers in a row, and may be what kills them. */
const STATE = `CASE WHEN lease IS NOT NULL AND crashes > 0 THEN 'suspect' WHEN last_error IS NULL THEN 'new' ELSE 'retry' END`;

/** Jobs that are claimed together, and share a limit on how many run at once. */
export interface Lane {
  kind: string;
  state: 'new' | 'retry' | 'suspect';
}

export interface NewJob {
  kind: string;
  payload: object;
}

function storable(cause: string): string {
  return Array.from(cause).slice(0, 500).join('');
}

/** Jobs are rows. Whoever holds a lease owns the row; a finished job is deleted. */
export class Queue {
  /** When a request last queued a job of each kind, by `performance.now()`. */
  readonly askedAt = new Map<string, number>();
  /** Whether a crowd of requests is being held back. The standalone server's pacing sets it. */
  isFlooded = false;
  private readonly worker = newId();
  private depth = { fresh: 0, retrying: 0, countedAt: -Infinity };
  private counting: Promise<void> | undefined;
  /** The times at which this instance knows that a job falls due. They spare an idle worker most of its queries. */
  private readonly alarms = new Set<number>();

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
  ) {}

  /** Whether new jobs were piling up when they were last counted. */
  get isBehind(): boolean {
    return this.depth.fresh > MOST_WAITING / 2;
  }

  /** Whether so many jobs are being retried that the least needed should make way. */
  async isCrowdedWithRetries(): Promise<boolean> {
    return (await this.countDepth()).retrying >= MOST_WAITING;
  }

  /** Notes that a job falls due at `time`. Without one, at once. */
  setAlarm(time = 0): void {
    if (time <= this.clock()) this.alarms.add(0);
    else if (this.alarms.size < MOST_ALARMS) this.alarms.add(time);
  }

  /** Whether an alarm has gone off since the last call. */
  takeAlarm(): boolean {
    const now = this.clock();
    const due = [...this.alarms].filter((time) => time <= now);
    for (const time of due) this.alarms.delete(time);
    return due.length > 0;
  }

  /** Queues a job as part of a change. It is never refused for lack of room. */
  async enqueueWithin(
    kind: string,
    payload: object,
    transaction: Transaction,
    runAt = this.clock(),
  ): Promise<string> {
    const job = { ...this.build(kind, payload), runAt };
    await this.db.rows.Job.insert([job], transaction);
    transaction.afterCommit(() => this.setAlarm(runAt));
    return job.id;
  }

  /** Queues a job for anyone who asks, and resolves once it is committed. Throws when the queue is full. */
  async enqueue(kind: string, payload: object): Promise<void> {
    if (!(await this.insert(this.build(kind, payload))))
      throw new Unavailable('The job queue is full');
    this.setAlarm();
  }

  /** How many more jobs `enqueue` would take. It may read the table, so ask before a transaction. */
  async room(): Promise<number> {
    const { fresh, retrying } = await this.countDepth();
    return retrying >= MOST_RETRYING ? 0 : Math.max(0, MOST_WAITING - fresh);
  }

  /** `enqueue`, for several jobs that there is `room` for. */
  async enqueueAll(jobs: NewJob[], transaction: Transaction): Promise<void> {
    await this.db.rows.Job.insert(
      jobs.map(({ kind, payload }) => this.build(kind, payload)),
      transaction,
    );
    transaction.afterCommit(() => {
      this.depth.fresh += jobs.length;
      for (const { kind } of jobs) this.askedAt.set(kind, performance.now());
      if (jobs.length > 0) this.setAlarm();
    });
  }

  /** Queues a job under an id of the caller's. Null while another job has that id. */
  async enqueueAs(id: string, kind: string, payload: object, runAt: number): Promise<Job | null> {
    const job = { ...this.build(kind, payload), id, runAt };
    try {
      await this.db.retrying(() => this.db.rows.Job.insert([job]));
      return job;
    } catch (error) {
      if (isDuplicate(error)) return null;
      throw error;
    }
  }

  /** Puts off a job that no worker has claimed. */
  async delay({ id, payload }: Job, runAt: number): Promise<void> {
    await this.db.retrying(() =>
      this.db.models.Job.update({ runAt }, { where: { id, payload, lease: null } }),
    );
  }

  /** Removes the job with this payload, and no later one with its id. True for one caller. Without the id, it reads the whole queue. */
  async remove(
    { id, payload }: { id?: string; payload: string },
    transaction?: Transaction,
  ): Promise<boolean> {
    return (
      (await this.db.models.Job.destroy({ where: { ...(id && { id }), payload }, transaction })) ===
      1
    );
  }

  /** The lanes that hold a job which is due by `time`. */
  dueLanes(time: number): Promise<Lane[]> {
    return this.db.select(
      `SELECT DISTINCT kind, ${STATE} AS state FROM sparekey_jobs WHERE run_at <= ${Math.floor(time)}`,
    );
  }

  /** Takes up to `limit` of a lane's jobs that are due by `time`. */
  async claim(
    { kind, state }: Lane,
    time: number,
    limit: number,
    running: string[],
  ): Promise<Job[]> {
    const due = await this.db.models.Job.findAll({
      attributes: ['id'],
      where: {
        runAt: { [Op.lte]: time },
        kind,
        id: { [Op.notIn]: running },
        [Op.and]: literal(`${STATE} = '${state}'`),
      },
      order: ['runAt'],
      limit,
      raw: true,
    });
    return due.length === 0 ? [] : this.claimByIds(due.map(({ id }) => id));
  }

  /** The UPDATE repeats the condition that a job is due, so each goes to one worker. */
  async claimByIds(ids: string[]): Promise<Job[]> {
    const { Job } = this.db.rows;
    const now = this.clock();
    const lease = [this.worker, now + LEASE];
    // `crashes` comes first: MySQL assigns from left to right, and it must see the old lease.
    await this.db.retrying(() =>
      Job.update(
        'crashes = CASE WHEN lease IS NULL THEN 0 ELSE crashes + 1 END, attempts = attempts + 1, lease = ?, run_at = ?',
        'id IN (?) AND run_at <= ?',
        [...lease, ids, now],
      ),
    );
    return Job.where('id IN (?) AND lease = ? AND run_at = ? ORDER BY id', [ids, ...lease]);
  }

  async renew(ids: string[]): Promise<void> {
    await this.changeHeld(ids, { runAt: this.clock() + LEASE });
  }

  /** A job whose id is used again is spared by its lease. */
  readonly finish = batchedWrite((ids: string[]) =>
    this.db.retrying(() => this.db.rows.Job.delete('id IN (?) AND lease IS NOT NULL', [ids])),
  );

  /** Hands jobs back without counting the attempt. */
  async postpone(ids: string[], runAt: number): Promise<void> {
    await this.changeHeld(ids, {
      runAt,
      lease: null,
      crashes: 0,
      attempts: literal('attempts - 1'),
    });
    this.setAlarm(runAt);
  }

  async retry(id: string, runAt: number, cause: string): Promise<void> {
    await this.changeHeld([id], { runAt, lease: null, crashes: 0, lastError: storable(cause) });
    this.setAlarm(runAt);
  }

  async giveUp(id: string, cause: string, transaction: Transaction): Promise<void> {
    const values = {
      runAt: null,
      lease: null,
      failedAt: this.clock(),
      lastError: storable(cause),
    };
    await this.db.models.Job.update(values, { where: { id, lease: this.worker }, transaction });
  }

  find(id: string): Promise<Job | null> {
    return this.db.models.Job.findByPk(id);
  }

  /** Jobs that were given up, and those that have failed or outlived a worker and are still being tried. */
  troubled(): Promise<Job[]> {
    const where = { [Op.or]: [{ lastError: { [Op.ne]: null } }, { crashes: { [Op.gt]: 0 } }] };
    return this.db.models.Job.findAll({ where, order: ['id'] });
  }

  /** Gives failed jobs a new day of attempts, starting now. Gives their number, without those that are running. */
  async revive(ids: string[], transaction: Transaction): Promise<number> {
    const now = this.clock();
    const values = {
      runAt: now,
      createdAt: now,
      failedAt: null,
      lastError: null,
      attempts: 0,
      crashes: 0,
    };
    const where = { id: ids, lastError: { [Op.ne]: null }, lease: null };
    const [count] = await this.db.models.Job.update(values, { where, transaction });
    return count;
  }

  async measure(): Promise<{ waiting: number; failed: number; oldestSeconds: number }> {
    const { Job } = this.db.models;
    const oldest = await Job.findOne({ where: WAITING, order: ['createdAt'] });
    return {
      waiting: await Job.count({ where: WAITING }),
      failed: await Job.count({ where: { runAt: null } }),
      oldestSeconds: oldest ? (this.clock() - oldest.createdAt) / SECOND : 0,
    };
  }

  /** The count reads every waiting job, so it is made once a second, and callers share it. */
  private async countDepth(): Promise<Queue['depth']> {
    if (performance.now() - this.depth.countedAt > SECOND)
      await (this.counting ??= this.count().finally(() => (this.counting = undefined)));
    return this.depth;
  }

  private async count(): Promise<void> {
    const [row] = await this.db.select<{ waiting: unknown; retrying: unknown }>(
      'SELECT COUNT(*) AS waiting, COUNT(last_error) AS retrying FROM sparekey_jobs WHERE run_at IS NOT NULL',
    );
    const retrying = Number(row?.retrying);
    this.depth = { fresh: Number(row?.waiting) - retrying, retrying, countedAt: performance.now() };
  }

  private readonly insert = batched(async (jobs: Job[]) => {
    const admitted = jobs.slice(0, await this.room());
    await this.db.retrying(() => this.db.rows.Job.insert(admitted));
    this.depth.fresh += admitted.length;
    return (job) => admitted.includes(job);
  });

  private async changeHeld(
    ids: string[],
    values: { [Key in keyof Job]?: Job[Key] | Utils.Literal },
  ): Promise<void> {
    await this.db.retrying(() =>
      this.db.models.Job.update(values, { where: { id: ids, lease: this.worker } }),
    );
  }

  private build(kind: string, payload: object): Job {
    const now = this.clock();
    return {
      id: newId(),
      kind,
      payload: JSON.stringify(payload),
      attempts: 0,
      crashes: 0,
      lease: null,
      lastError: null,
      createdAt: now,
      runAt: now,
      failedAt: null,
    };
  }
}

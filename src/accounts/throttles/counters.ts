import { setTimeout as sleep } from 'node:timers/promises';
import type { Transaction } from 'sequelize';
import type { Counter } from '../../../models/counter';
import { sha256 } from '../../base/digest';
import { Unavailable } from '../../base/errors';
import type { Events } from '../../base/events';
import { MINUTE, SECOND, type Clock } from '../../base/time';
import { batched, batchedWrite } from '../../db/batch';
import type { Database } from '../../db/database';
import { isOutage } from '../../db/errors';
import { addHits, endAttempts, type Ending, type Hit } from './counting';

/** How long an attempt waits for others under way to turn out right or wrong. */
const PATIENCE = 20 * SECOND;

export interface Limit {
  name: string;
  most: number;
  /** Starts at the first hit. */
  window: number;
}

/** A fact that is remembered for a while. */
export interface Flag {
  name: string;
  lasts: number;
}

export interface Exceeded {
  retryAfter: number;
  /** True for one refusal in each window. */
  first: boolean;
}

/** A limit, and whom it counts. */
export type Counted = [limit: Limit, ...subjects: string[]];

/** An attempt under way, which is counted against each of these counters until it ends. */
export interface Attempt {
  counters: { id: string; limit: Limit }[];
  hasEnded: boolean;
}

export interface Refusal {
  exceeded: Exceeded;
  limit: Limit;
}

/** Ids hold hashes, so the table lists neither addresses nor clients. */
function counterId({ name }: Limit | Flag, subjects: string[]): string {
  return [name, ...subjects.map((subject) => sha256(subject).slice(0, 32))].join(':');
}

function hitOn([limit, ...subjects]: Counted): Hit {
  return { id: counterId(limit, subjects), window: limit.window, pending: 0 };
}

/** Counts in the database, so that a limit holds across instances and restarts. */
export class Counters {
  /** When an attempt last met a full counter. */
  private metFullAt = -Infinity;
  /** How many of this instance's attempts are under way, by counter. */
  private readonly underWay = new Map<string, number>();

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly events: Events,
  ) {}

  /** Counts one hit. Null while the limit holds. */
  async take(...counted: Counted): Promise<Exceeded | null> {
    return this.judge(counted, await this.hit(hitOn(counted)));
  }

  /** Counts one hit for each, and gives a function that tells each its place: the count up to and including it. */
  async count(counted: Counted[], transaction: Transaction): Promise<(each: Counted) => number> {
    const hits = counted.map(hitOn);
    const placeOf = await addHits(this.db, hits, this.clock(), transaction);
    const places = hits.map(placeOf);
    return (each) => places[counted.indexOf(each)] ?? Infinity;
  }

  /** Null if the hit that took this place is within its limit. */
  async judge([limit, ...subjects]: Counted, place: number): Promise<Exceeded | null> {
    if (place <= limit.most) return null;
    const row = await this.read(counterId(limit, subjects));
    // Attempts that are under way may yet succeed, so they do not count against this hit.
    if (!row || Math.min(place, row.hits) - row.pending <= limit.most) return null;
    return this.exceeded(limit, row, place);
  }

  /**
   * Runs `work` under limits that count only its failures. The attempt is counted before it runs, so
   * that parallel guesses cannot slip past, and taken back if it succeeds or throws. When only attempts
   * under way fill a limit, this one waits to see how they turn out.
   */
  async attempt<Result>(
    counted: Counted[],
    work: (attempt: Attempt) => Promise<Result>,
    succeeded: (result: Result, limit: Limit) => boolean,
  ): Promise<{ result: Result } | Refusal> {
    const counters = counted.map(([limit, ...subjects]) => ({
      limit,
      id: counterId(limit, subjects),
    }));
    const refusal = await this.admit(counters);
    if (refusal) return refusal;

    const attempt = { counters, hasEnded: false };
    try {
      const result = await work(attempt).catch(async (error: unknown) => {
        await this.end(attempt, () => true);
        throw error;
      });
      // The work is done, so its result stands even if the database now fails. The hits then stay counted.
      await this.end(attempt, (limit) => succeeded(result, limit)).catch((error: unknown) => {
        if (!isOutage(error)) throw error;
      });
      return { result };
    } finally {
      this.noteUnderWay(counters, -1);
    }
  }

  /** Takes attempts back in the transaction that makes them succeed, which spares each a commit of its own. */
  async takeBack(attempts: Attempt[], transaction: Transaction): Promise<void> {
    const endings = attempts.flatMap(({ counters }) =>
      counters.map(({ id }) => ({ id, succeeded: true })),
    );
    // A transaction that is run again has not committed.
    for (const attempt of attempts) attempt.hasEnded = false;
    await endAttempts(this.db, endings, transaction);
    // This also runs when a commit's outcome is unknown, so nothing is taken back twice.
    transaction.afterCommit(() => {
      for (const attempt of attempts) attempt.hasEnded = true;
    });
  }

  async isSet(flag: Flag, ...subjects: string[]): Promise<boolean> {
    return (await this.read(counterId(flag, subjects))) !== undefined;
  }

  async set(flag: Flag, subjects: string[], transaction: Transaction): Promise<void> {
    const row = {
      id: counterId(flag, subjects),
      hits: 1,
      pending: 0,
      expiration: this.clock() + flag.lasts,
    };
    await this.db.models.Counter.bulkCreate([row], {
      updateOnDuplicate: ['expiration'],
      transaction,
    });
  }

  /** Takes back one hit from each: a code is counted before it is known to be right. */
  async refund(counted: Counted[], transaction: Transaction): Promise<void> {
    await this.db.rows.Counter.update(
      'hits = hits - 1',
      `${this.db.dialect.inIdOrder('sparekey_counters')} AND hits > 0`,
      [counted.map((each) => hitOn(each).id)],
      transaction,
    );
  }

  /** Forgets every counter of these limits whose first subject is `subject`. */
  async clear(limits: (Limit | Flag)[], subject: string, transaction: Transaction): Promise<void> {
    await this.db.rows.Counter.delete(
      limits.map(() => '(id >= ? AND id < ?)').join(' OR '),
      limits.map((limit) => counterId(limit, [subject])).flatMap((id) => [id, `${id};`]),
      transaction,
    );
  }

  /** Counts an attempt against all its counters in one statement, once each has room. */
  private async admit(counters: Attempt['counters']): Promise<Refusal | null> {
    const deadline = performance.now() + PATIENCE;
    let areOthersAlive = false;
    for (let round = 0; ; round += 1) {
      // While anyone is being refused, attempts look before they count. A client that floods its own
      // limit then puts no hits on an account's, where they would keep its owner waiting.
      const isWary = performance.now() - this.metFullAt < MINUTE;
      const full = isWary ? await this.findFull(counters) : [];
      if (full.length === 0 && (await this.countIfRoom(counters))) return null;
      this.metFullAt = performance.now();

      const late = performance.now() > deadline;
      const spent = full.find(({ row, limit }) => row.hits - row.pending >= limit.most);
      areOthersAlive ||=
        full.length === 0 ? isWary : full.some(({ row }) => this.underWay.has(row.id));
      if (late && !spent && areOthersAlive)
        throw new Unavailable('Too many attempts are waiting for the same throttle');
      const refusing = spent ?? (late ? full[0] : undefined);
      if (refusing) {
        const { row, limit } = refusing;
        // Nothing has moved for so long that the instance with the other attempts must have died. They count as failed.
        if (!spent)
          await this.db.retrying(() =>
            this.db.rows.Counter.update('pending = 0', 'id = ?', [row.id]),
          );
        // The refusal counts against this limit alone, so one client cannot use up an account's allowance.
        const place = await this.hit({ id: row.id, window: limit.window, pending: 0 });
        return { exceeded: this.exceeded(limit, row, place), limit };
      }
      await sleep(Math.random() * Math.min(round * 50, 500));
    }
  }

  private async findFull(counters: Attempt['counters']): Promise<{ row: Counter; limit: Limit }[]> {
    const rows = await Promise.all(counters.map(({ id }) => this.read(id)));
    return counters.flatMap(({ limit }, index) => {
      const row = rows[index];
      return row && row.hits >= limit.most ? [{ row, limit }] : [];
    });
  }

  private async countIfRoom(counters: Attempt['counters']): Promise<boolean> {
    // An attempt that cannot fit is not counted at all. If taking it back failed, one client's burst would fill an account's limit.
    if (counters.some(({ id, limit }) => (this.underWay.get(id) ?? 0) >= limit.most)) return false;
    this.noteUnderWay(counters, 1);
    let hasRoom = false;
    try {
      const fits = await Promise.all(
        counters.map(
          async ({ id, limit }) =>
            (await this.hit({ id, window: limit.window, pending: 1 })) <= limit.most,
        ),
      );
      hasRoom = fits.every(Boolean);
      if (hasRoom) return true;
      this.metFullAt = performance.now();
      await this.end({ counters, hasEnded: false }, () => true);
      return false;
    } finally {
      if (!hasRoom) this.noteUnderWay(counters, -1);
    }
  }

  private noteUnderWay(counters: Attempt['counters'], change: 1 | -1): void {
    for (const { id } of counters) {
      const count = (this.underWay.get(id) ?? 0) + change;
      if (count > 0) this.underWay.set(id, count);
      else this.underWay.delete(id);
    }
  }

  private async end(attempt: Attempt, succeeded: (limit: Limit) => boolean): Promise<void> {
    if (attempt.hasEnded) return;
    await this.endAll(
      attempt.counters.map(({ id, limit }) => ({ id, succeeded: succeeded(limit) })),
    );
  }

  /** Nothing once the counter has expired. */
  private async read(id: string): Promise<Counter | undefined> {
    const rows = await this.db.rows.Counter.having('id', id);
    return rows.find(({ expiration }) => expiration > this.clock());
  }

  private exceeded(limit: Limit, row: Counter, place: number): Exceeded {
    this.events.emit('throttled', limit.name);
    const left = row.expiration - this.clock();
    return { retryAfter: Math.max(1, Math.ceil(left / SECOND)), first: place === limit.most + 1 };
  }

  private readonly hit = batched((hits: Hit[]) => addHits(this.db, hits, this.clock()));

  private readonly endAll = batchedWrite((endings: Ending[][]) =>
    this.db.retrying(() => endAttempts(this.db, endings.flat())),
  );
}

import { randomBytes } from 'node:crypto';
import { sha256 } from '../../base/digest';
import { describeError } from '../../base/errors';
import type { Logger } from '../../base/log';
import { endsWithin, MINUTE, SECOND } from '../../base/time';
import type { Hasher } from '../../passwords/hasher';
import type { StoredPassword } from '../../passwords/readers/known-hash';
import type { Users } from '../users/user';

const MOST_KINDS = 100;
/**
 * A check that outlasts the wait shows that its hash is not a cheap one. The wait follows the second
 * slowest of this many checks, so under 2% of checks are slower than that, however widely times scatter.
 */
const TIMES_KEPT = 128;
/** The wait is this much longer still, which matters most while few times are known. */
const MARGIN = 1.25;
/** How long the first sign-ins wait for the first survey. Once it has a result, they go on with what it has found. */
const FIRST_WAIT = 2 * SECOND;
/** Surveys are this many times their own length apart, and at least a minute. */
const REST = 100;

/** Stored hashes that take equally long to check. */
interface Kind {
  example: StoredPassword;
  count: number;
}

/**
 * Keeps the time of a failed sign-in from showing whether there is an account, or what hash it has.
 * An address with no hash is checked against a real one, and every failure waits for the slowest kind.
 */
export class Decoys {
  private kinds = new Map<string, Kind>();
  /** The newest durations of checks, by kind. */
  private readonly times = new Map<string, number[]>();
  private surveying: Promise<void> | undefined;
  private nextSurveyAt = 0;
  private firstWaitEndsAt: number | undefined;

  constructor(
    private readonly users: Users,
    private readonly hasher: Hasher,
    private readonly log: Logger,
  ) {}

  /**
   * Kinds go to addresses in the table's own proportions, for when load makes a check outlast the wait.
   * An address keeps getting the same one, by a rule that takes the secret hashes to work out.
   */
  async for(address: string): Promise<StoredPassword> {
    await this.keepFresh();
    const ranked = [...this.kinds.values()].map(({ example, count }) => {
      const chance = parseInt(sha256(example.hash + address).slice(0, 12), 16) / 2 ** 48;
      return { example, rank: -Math.log(chance) / count };
    });
    return ranked.reduce((best, each) => (each.rank < best.rank ? each : best)).example;
  }

  /** The milliseconds within which a check of any kind should end. Each kind's one slowest check is taken for a fluke. */
  slowestCheck(): number {
    const usual = [...this.times.values()].map(
      (times) => times.toSorted((a, b) => b - a)[times.length > 2 ? 1 : 0] ?? 0,
    );
    return Math.max(0, ...usual) * MARGIN;
  }

  /** Notes how long a check took. A kind that is newer than the last survey becomes known this way. */
  observe(stored: StoredPassword, milliseconds: number): void {
    const name = this.hasher.kindOf(stored);
    if (name === null || (!this.kinds.has(name) && this.kinds.size >= MOST_KINDS)) return;
    if (!this.kinds.has(name)) this.kinds.set(name, { example: stored, count: 1 });
    this.keepTime(name, milliseconds);
  }

  private keepTime(name: string, milliseconds: number): void {
    this.times.set(name, [...(this.times.get(name) ?? []), milliseconds].slice(-TIMES_KEPT));
  }

  private async keepFresh(): Promise<void> {
    const started = performance.now();
    if (!this.surveying && started >= this.nextSurveyAt) {
      this.surveying = this.survey().finally(() => {
        const ended = performance.now();
        this.surveying = undefined;
        this.nextSurveyAt =
          this.kinds.size > 0 ? ended + Math.max(MINUTE, REST * (ended - started)) : 0;
      });
      this.surveying.catch((error: unknown) => {
        this.log.warn(
          { cause: describeError(error) },
          'The stored password formats could not be surveyed',
        );
      });
    }
    this.firstWaitEndsAt ??= started + FIRST_WAIT;
    while (this.surveying && (this.kinds.size === 0 || performance.now() < this.firstWaitEndsAt))
      await endsWithin(SECOND / 10, this.surveying);
  }

  /** Reads every stored hash, since a kind that only a few accounts have may lie anywhere in the table. */
  private async survey(): Promise<void> {
    const isFirst = this.kinds.size === 0;
    const found = new Map<string, Kind>();
    for await (const page of this.users.allPasswords()) {
      for (const example of page) {
        const name = this.hasher.kindOf(example);
        const kind = name === null ? undefined : found.get(name);
        if (kind) kind.count += 1;
        else if (name !== null && found.size < MOST_KINDS) found.set(name, { example, count: 1 });
      }
      if (isFirst) await this.adopt(found, false);
    }
    // With no hashes to read, as in an empty table, what sign-ins have shown stays.
    if (found.size > 0) {
      await this.adopt(found, !isFirst);
      for (const name of this.times.keys()) if (!found.has(name)) this.times.delete(name);
    } else if (isFirst) {
      const example = await this.hasher.hash(randomBytes(16).toString('hex'));
      this.kinds.set(this.hasher.kindOf(example) ?? '', { example, count: 1 });
    }
  }

  /** Times the kinds that have no time yet, or `all`. With one kind there is no difference to hide. */
  private async adopt(found: Map<string, Kind>, all: boolean): Promise<void> {
    for (const [name, { example }] of found.size > 1 ? found : []) {
      if (all || !this.times.has(name)) this.keepTime(name, await this.hasher.time(example));
    }
    this.kinds = new Map(found);
  }
}

import { Unavailable } from '../base/errors';

const LONGEST_GATHERING = 50;
const FULL = 'Too many password checks are waiting';

/** Runs a few tasks at once and lets a few more wait. It refuses any others at once, so a flood costs no memory. */
export class BoundedQueue {
  private running = 0;
  private reserved = 0;
  private readonly waiting: (() => void)[] = [];
  private gathering: { ended: Promise<void>; end: () => void } | undefined;

  constructor(
    private readonly width: number,
    private readonly mostWaiting: number,
  ) {}

  /** Holds a place during `work`, which can then call `run` without being refused. */
  async reserve<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.reserved >= this.width + this.mostWaiting) throw new Unavailable(FULL);
    this.reserved += 1;
    try {
      return await work();
    } finally {
      this.reserved -= 1;
    }
  }

  async run<Result>(work: () => Promise<Result>): Promise<Result> {
    if (this.running < this.width) this.running += 1;
    else if (this.waiting.length >= this.mostWaiting) throw new Unavailable(FULL);
    else await new Promise<void>((resolve) => this.waiting.push(resolve));
    try {
      return await work();
    } finally {
      const next = this.waiting.shift();
      if (next) next();
      else this.running -= 1;
      if (!this.hasBacklog) this.gathering?.end();
    }
  }

  /**
   * Resolves at once unless there is a backlog, and otherwise for all callers together when it is
   * nearly gone. The statements that they send next are then shared, which leaves more time for hashing.
   */
  gather(): Promise<void> {
    if (!this.hasBacklog) return Promise.resolve();
    if (!this.gathering) {
      let resolve = (): void => undefined;
      const ended = new Promise<void>((given) => (resolve = given));
      const end = (): void => {
        clearTimeout(timer);
        this.gathering = undefined;
        resolve();
      };
      const timer = setTimeout(end, LONGEST_GATHERING);
      this.gathering = { ended, end };
    }
    return this.gathering.ended;
  }

  private get hasBacklog(): boolean {
    return this.waiting.length > 0;
  }
}

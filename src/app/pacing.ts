import type { RequestListener } from 'node:http';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { SECOND } from '../base/time';
import type { WebServices } from '../web/services';

const BUSY_WRITES = 10;
const CROWD = 64;
const TRICKLE = 4;
/** While the queue is half full, the trickle pauses this long each time, so that the worker gains on it. */
const CATCH_UP = 5;
const LONGEST_WAIT = 5 * SECOND;

/**
 * Lets a flood of POSTs in a few at a time. All at once, they would crowd the worker, and requests
 * already under way, out of the event loop and the connection pool, until the queue was full.
 */
export function paced(app: RequestListener, { db, queue }: WebServices): RequestListener {
  const waiting: { enter: () => void; since: number }[] = [];

  async function admit(): Promise<void> {
    while (waiting.length > 0) {
      const busy = db.writing >= BUSY_WRITES;
      await (queue.isBehind ? sleep(CATCH_UP) : busy ? sleep(1) : nextTurn());
      queue.isFlooded = waiting.length > CROWD;
      const room = busy ? 0 : queue.isFlooded || queue.isBehind ? TRICKLE : CROWD;
      const now = performance.now();
      // A request that has waited too long is let in even without room, to be served or refused.
      const staying = waiting.findIndex(
        ({ since }, place) => place >= room && now - since < LONGEST_WAIT,
      );
      for (const { enter } of waiting.splice(0, staying < 0 ? waiting.length : staying)) enter();
    }
  }

  return (req, res) => {
    if (req.method !== 'POST') app(req, res);
    else if (waiting.push({ enter: () => app(req, res), since: performance.now() }) === 1)
      void admit();
  };
}

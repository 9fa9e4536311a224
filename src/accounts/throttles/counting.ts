import type { Transaction } from 'sequelize';
import type { Database } from '../../db/database';
import type { Hits } from '../../db/dialects/dialect';

export interface Hit {
  id: string;
  window: number;
  /** 1 for an attempt, which is under way until `endAttempts`. */
  pending: 0 | 1;
}

export interface Ending {
  id: string;
  succeeded: boolean;
}

/** Adds hits in one statement, and gives a function that tells each its own place in the count. */
export async function addHits(
  db: Database,
  hits: Hit[],
  now: number,
  transaction?: Transaction,
): Promise<(hit: Hit) => number> {
  const rows = new Map<string, Hits>();
  const places = new Map<Hit, number>();
  for (const hit of hits) {
    const row = rows.get(hit.id) ?? {
      id: hit.id,
      hits: 0,
      pending: 0,
      expiration: now + hit.window,
    };
    row.hits += 1;
    row.pending += hit.pending;
    rows.set(hit.id, row);
    places.set(hit, row.hits);
  }
  const totals = await db.dialect.addHits(db, [...rows.values()], now, transaction);
  const before = new Map(totals.map(({ id, hits }) => [id, hits - (rows.get(id)?.hits ?? 0)]));
  return (hit) => {
    const earlier = before.get(hit.id) ?? -1;
    // On MySQL the count comes back as the insert id. A proxy that drops it must not switch the throttles off.
    if (!(earlier >= 0)) throw new Error('The database did not report the count');
    return earlier + (places.get(hit) ?? 0);
  };
}

/** Ends attempts in one statement. One that succeeded is taken back, and one that failed stays counted. */
export async function endAttempts(
  db: Database,
  endings: Ending[],
  transaction?: Transaction,
): Promise<void> {
  const ids = [...new Set(endings.map(({ id }) => id))];
  if (ids.length === 0) return;
  const countOf = (some: Ending[]): { sql: string; replacements: unknown[] } => ({
    sql: `CASE id ${'WHEN ? THEN ? '.repeat(ids.length)}END`,
    replacements: ids.flatMap((id) => [id, some.filter((each) => each.id === id).length]),
  });
  const back = countOf(endings.filter(({ succeeded }) => succeeded));
  const all = countOf(endings);
  // A counter that has begun anew or been cleared meanwhile has fewer under way, and gives back no more than those.
  // `hits` comes first: MySQL assigns from left to right, and it must see the old `pending`.
  await db.rows.Counter.update(
    `hits = hits - ${db.dialect.least}(pending, ${back.sql}), pending = pending - ${db.dialect.least}(pending, ${all.sql})`,
    db.dialect.inIdOrder('sparekey_counters'),
    [...back.replacements, ...all.replacements, ids],
    transaction,
  );
}

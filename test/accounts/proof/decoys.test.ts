import { hashSync } from '@node-rs/argon2';
import bcrypt from 'bcrypt';
import fc from 'fast-check';
import { times } from '../../support/accounts';
import { onEachDatabase } from '../../support/databases';
import { afterwards } from '../../support/machine';
import { afterNext } from '../../support/moments';
import { startSite } from '../../support/site';

const [ARGON2, BCRYPT] = [hashSync('x', { memoryCost: 8, timeCost: 1 }), bcrypt.hashSync('x', 4)];

async function siteWith(dialect, hashes) {
  const site = await startSite(dialect);
  const rows = hashes.map((hash, index) => `('user${index}@example.com', '${hash}', 0)`);
  await site.db.query(`INSERT INTO sparekey_users (email, password, created_at) VALUES ${rows}`);
  return site;
}

onEachDatabase((dialect) => {
  test('strangers are checked against each kind of hash as often as the table holds it', async () => {
    const ends = Array(16).fill(ARGON2);
    const { instance } = await siteWith(dialect, [...ends, ...Array(1000).fill(BCRYPT), ...ends]);
    const draw = () =>
      times(2000, async (index) => (await instance.decoys.for(`n${index}@example.com`)).hash);
    const drawn = await draw();
    const rare = drawn.filter((hash) => hash === ARGON2).length;
    // 62 are expected, with a standard deviation of 8.
    expect(Math.abs(rare - 62)).toBeLessThan(45);
    expect(await draw()).toEqual(drawn);
  });

  test('every failed sign-in waits for the slowest kind of hash, though one row in thousands has it', async () => {
    const hashes = Array(4500).fill(ARGON2).with(2300, BCRYPT);
    const site = await siteWith(dialect, hashes);
    jest
      .spyOn(site.instance.hasher, 'time')
      .mockImplementation(async ({ hash }) => (hash === BCRYPT ? 800 : 1));
    await site.signIn('first@example.com').expect(401);
    await site.instance.decoys.surveying;
    for (const email of ['nobody@example.com', 'user0@example.com', 'user2300@example.com']) {
      const started = performance.now();
      await site.signIn(email).expect(401);
      // A least time only, which a slow machine cannot break.
      expect(performance.now() - started).toBeGreaterThan(800);
    }
  });
});

// The statements are slower after a long sleep than after a hash, so they must not come last.
test('a failed sign-in waits again after it has been counted and queued', async () => {
  const site = await siteWith('sqlite', [ARGON2]);
  await site.signIn('first@example.com').expect(401);
  jest.spyOn(site.instance.decoys, 'slowestCheck').mockReturnValue(500);
  // With this clock standing still, each wait for the same moment takes its full length.
  const still = jest.spyOn(performance, 'now').mockReturnValue(performance.now());
  afterwards(() => still.mockRestore());
  let queuedAt;
  afterNext(site.instance.queue, 'enqueue', () => (queuedAt = Date.now()));
  await site.signIn('user0@example.com').expect(401);
  expect(Date.now() - queuedAt).toBeGreaterThan(500);
});

// A stranger's check that outlasts the wait is answered later than an account with a cheap hash ever is.
test('however widely the times of checks scatter, hardly any outlasts the wait', async () => {
  const { decoys } = (await siteWith('sqlite', [BCRYPT])).instance;
  const chances = fc.sample(fc.noBias(fc.integer({ min: 1, max: 10_000 })), {
    numRuns: 3000,
    seed: 1,
  });
  let outlasting = 0;
  for (const chance of chances) {
    const took = 100 / Math.sqrt(chance / 10_000);
    if (took > decoys.slowestCheck()) outlasting += 1;
    decoys.observe({ hash: BCRYPT, salt: null }, took);
  }
  // Each one moves the AUC by half its share, and the target is 0.50 ± 0.02.
  expect(outlasting / chances.length).toBeLessThan(0.02);
});

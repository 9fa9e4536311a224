import { Queue } from '../../src/jobs/queue';
import { ANA, siteWithAna, statuses, times } from '../support/accounts';
import { createMigratedDatabase, onEachDatabase } from '../support/databases';
import { startHost } from '../support/host';
import { skip } from '../support/moments';
import { startSite } from '../support/site';
import { refusal } from '../support/smtp';

/** Two workers' views of one queue that holds one job, with a stopped clock. */
async function twoWorkers(dialect) {
  const { instance, clock, db } = await startSite(dialect, {}, { worker: false });
  clock.stopAt();
  const [one, two] = [instance.queue, new Queue(instance.db, clock)];
  await one.enqueue('callback', {});
  const [{ id }] = await db.query('SELECT id FROM sparekey_jobs');
  const claims = async (queue) => (await queue.claimByIds([id])).length === 1;
  const giveUp = (queue) =>
    instance.db.transaction((transaction) => queue.giveUp(id, 'A cause', transaction));
  const revive = () => instance.db.transaction((transaction) => one.revive([id], transaction));
  return { one, two, id, clock, claims, giveUp, revive };
}

onEachDatabase((dialect) => {
  test('a job passes to another worker 20 seconds after its lease was last renewed', async () => {
    const { one, two, id, clock, claims } = await twoWorkers(dialect);
    expect([await claims(one), await claims(two)]).toEqual([true, false]);
    clock.advance(19);
    await one.renew([id]);
    clock.advance(19);
    expect(await claims(two)).toBe(false);
    clock.advance(1);
    expect(await claims(two)).toBe(true);
  });

  test('a worker that has lost its lease cannot renew, put off, retry or give up the job', async () => {
    const { one, two, id, clock, claims, giveUp } = await twoWorkers(dialect);
    await claims(one);
    clock.advance(20);
    await claims(two);
    const held = (await two.find(id)).toJSON();
    clock.advance(1);
    await one.renew([id]);
    await one.postpone([id], clock());
    await one.retry(id, clock(), 'A cause');
    await giveUp(one);
    expect((await two.find(id)).toJSON()).toEqual(held);
  });

  test('a cause that is longer than its column is cut between characters', async () => {
    const { one, id, clock, claims } = await twoWorkers(dialect);
    await claims(one);
    await one.retry(id, clock(), `a${'🔑'.repeat(2000)}`);
    expect((await one.find(id)).lastError).toBe(`a${'🔑'.repeat(499)}`);
  });
});

test('a lane gives its own jobs, the longest overdue first', async () => {
  const { one, id, clock, claims } = await twoWorkers('sqlite');
  await claims(one);
  await one.retry(id, clock() - 3, 'A cause');
  await one.enqueueAs('a', 'callback', {}, clock() - 1);
  await one.enqueueAs('b', 'callback', {}, clock() - 2);
  const next = async (state) =>
    (await one.claim({ kind: 'callback', state }, clock(), 1, [])).map((job) => job.id);
  expect([await next('new'), await next('new'), await next('new'), await next('retry')]).toEqual([
    ['b'],
    ['a'],
    [],
    [id],
  ]);
});

test('removing a job spares the others, and a later one with its id', async () => {
  const { one, id, clock } = await twoWorkers('sqlite');
  const enqueue = (turn) => one.enqueueAs('turn', 'callback', { turn }, clock());
  const first = await enqueue(1);
  expect([await enqueue(2), await one.remove(first)]).toEqual([null, true]);
  await enqueue(2);
  expect(await one.remove(first)).toBe(false);
  expect([await one.find(id), await one.find('turn')]).not.toContain(null);
});

test('putting a job off moves no other, and none that a worker holds', async () => {
  const { one, id, clock, claims } = await twoWorkers('sqlite');
  await claims(one);
  const held = (await one.find(id)).toJSON();
  const [late, other] = await times(2, (turn) => one.enqueueAs(`${turn}`, 'callback', {}, clock()));
  for (const job of [held, late]) await one.delay(job, clock() + 99_000);
  const moved = async (job) => (await one.find(job.id)).runAt - job.runAt;
  expect(await Promise.all([held, late, other].map(moved))).toEqual([0, 99_000, 0]);
});

test('a job that cannot be stored is not taken for one whose id is in use', async () => {
  const { instance, db } = await startSite('sqlite', {}, { worker: false });
  await db.query('DROP TABLE sparekey_jobs');
  await expect(instance.queue.enqueueAs('turn', 'callback', {}, 0)).rejects.toThrow(
    'no such table',
  );
});

test('an alarm goes off once, when its job falls due', async () => {
  const { one, id, clock, claims } = await twoWorkers('sqlite');
  expect([one.takeAlarm(), one.takeAlarm()]).toEqual([true, false]);
  await claims(one);
  await one.retry(id, clock() + 1000, 'A cause');
  expect(one.takeAlarm()).toBe(false);
  clock.advance(1);
  expect([one.takeAlarm(), one.takeAlarm()]).toEqual([true, false]);
});

test('a request and a reset’s notice each wake the worker', async () => {
  const site = await startSite('sqlite', {}, { worker: false });
  const { queue, worker } = site.instance;
  await site.post('/sign-up', { email: ANA }).expect(200);
  expect(queue.takeAlarm()).toBe(true);
  await worker.runDue();
  await site.reset((await site.smtp.next()).token).expect(200);
  await site.forgot(ANA).expect(200);
  await worker.runDue();
  queue.takeAlarm();
  await site.reset((await site.smtp.next()).token, 'one more long password').expect(200);
  expect(queue.takeAlarm()).toBe(true);
});

test('a job that is handed back counts neither an attempt nor a crash', async () => {
  const { one, id, clock, claims } = await twoWorkers('sqlite');
  await claims(one);
  await one.postpone([id], clock() + 1000);
  expect(await claims(one)).toBe(false);
  clock.advance(1);
  expect(await one.claimByIds([id])).toMatchObject([{ attempts: 1, crashes: 0 }]);
});

test('a job that outlives its workers is listed, and becomes a suspect after the second', async () => {
  const { one, clock, claims } = await twoWorkers('sqlite');
  const seen = [];
  for (let life = 0; life < 2; life += 1) {
    await claims(one);
    clock.advance(20);
    seen.push([(await one.dueLanes(clock()))[0].state, (await one.troubled()).length]);
  }
  expect(seen).toEqual([
    ['new', 0],
    ['suspect', 1],
  ]);
});

test('a job that was given up is counted as failed, and gets a new day when it is retried', async () => {
  const { one, id, clock, claims, giveUp, revive } = await twoWorkers('sqlite');
  clock.advance(5);
  expect(await one.measure()).toEqual({ waiting: 1, failed: 0, oldestSeconds: 5 });
  expect(await revive()).toBe(0);
  await claims(one);
  await giveUp(one);
  clock.advance(86_400);
  expect(await one.measure()).toEqual({ waiting: 0, failed: 1, oldestSeconds: 0 });
  expect([await claims(one), (await one.troubled()).length]).toEqual([false, 1]);
  expect(await revive()).toBe(1);
  expect(await one.claimByIds([id])).toMatchObject([
    { createdAt: clock(), attempts: 1, failedAt: null },
  ]);
});

test('a job is given up without being run once it has outlived four workers', async () => {
  const site = await startSite('sqlite', {}, { worker: false });
  for (const email of [ANA, 'bo@example.com']) await site.post('/sign-up', { email }).expect(200);
  await site.db.query(
    "UPDATE sparekey_jobs SET lease = 'dead', crashes = CASE WHEN payload LIKE '%ana@%' THEN 3 ELSE 2 END",
  );
  await site.instance.worker.runDue();
  expect(site.smtp.mails.map(({ recipient }) => recipient)).toEqual(['bo@example.com']);
  expect(await site.db.query('SELECT run_at, last_error FROM sparekey_jobs')).toEqual([
    { run_at: null, last_error: 'The worker died while running it, 4 times in a row' },
  ]);
});

test('a mail is tried again after a second, doubling to a minute, and after 30 attempts every 5 minutes', async () => {
  const site = await startSite('sqlite', {}, { worker: false });
  site.clock.stopAt();
  site.smtp.onRecipient = () => Promise.reject(refusal(451, 'Try again later'));
  await site.post('/sign-up', { email: ANA }).expect(200);
  for (const [attempt, seconds] of [
    [1, 1],
    [3, 4],
    [7, 60],
    [30, 60],
    [31, 300],
  ]) {
    await site.db.query('UPDATE sparekey_jobs SET attempts = ?, run_at = 0', [attempt - 1]);
    await site.instance.worker.runDue();
    const [{ run_at: runAt }] = await site.db.query('SELECT run_at FROM sparekey_jobs');
    expect(runAt - site.clock()).toBeGreaterThanOrEqual(seconds * 750);
    expect(runAt - site.clock()).toBeLessThanOrEqual(seconds * 1000);
  }
});

describe('with a queue that is nearly full', () => {
  /** An instance with no worker that finds `count` jobs waiting, and where Ana holds a link. */
  async function siteWithBacklog(count, lastError = null) {
    const first = await siteWithAna('sqlite');
    const { token } = await first.requestLink(ANA);
    await first.settle();
    await first.instance.close();
    await first.db.query(
      `INSERT INTO sparekey_jobs (id, kind, payload, attempts, created_at, run_at, last_error)
       WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ${count})
       SELECT i, 'reset', '{}', 0, 0, 0, ? FROM n`,
      [lastError],
    );
    return { ...(await startSite('sqlite', {}, { ...first, worker: false })), token };
  }

  test('exactly those requests are accepted that became jobs', async () => {
    const site = await siteWithBacklog(9997);
    expect(statuses(await times(8, () => site.forgot(ANA)))).toEqual({ 200: 3, 503: 5 });
    await site.forgot(ANA).expect(503).expect('Retry-After', /^\d+$/);
    expect(await site.db.count('sparekey_jobs')).toBe(10_000);
  });

  test('requests are accepted again once it has drained', async () => {
    const site = await siteWithBacklog(10_000);
    await site.forgot(ANA).expect(503);
    expect(site.instance.queue.isBehind).toBe(true);
    await site.db.query('DELETE FROM sparekey_jobs');
    skip(2);
    await site.forgot(ANA).expect(200);
    expect(site.instance.queue.isBehind).toBe(false);
  });

  test.each([
    [99_999, 200],
    [100_000, 503],
  ])('with %i jobs being retried, a request gets %i', async (count, status) => {
    const site = await siteWithBacklog(count, 'A cause');
    await site.forgot(ANA).expect(status);
  });

  test('a wrong password gets its usual answer, and a reset still queues its notice', async () => {
    const site = await siteWithBacklog(9999);
    for (let turn = 0; turn < 2; turn += 1) await site.signIn(ANA, 'a wrong guess').expect(401);
    await site.reset(site.token).expect(200);
    expect(await site.db.count('sparekey_jobs')).toBe(10_001);
  });
});

test('in a queue that is crowded with retries, only a welcome mail that its recipient puts off makes way', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  site.clock.stopAt();
  jest.spyOn(site.instance.queue, 'isCrowdedWithRetries').mockResolvedValue(true);
  site.smtp.onRecipient = (to) =>
    to !== 'bo@example.com' && Promise.reject(refusal(450, '4.2.0 Greylisted'));
  site.smtp.onMessage = () => Promise.reject(refusal(451, '4.3.0 Local error in processing'));
  await site.forgot(ANA).expect(200);
  for (const email of ['bo@example.com', 'cy@example.com'])
    await site.post('/sign-up', { email }).expect(200);
  await site.settle();
  const waiting = await site.db.query('SELECT payload FROM sparekey_jobs WHERE run_at IS NOT NULL');
  expect(waiting.map(({ payload }) => JSON.parse(payload).email).sort()).toEqual([
    ANA,
    'bo@example.com',
  ]);
});

test('an onPasswordReset that keeps failing is given up after a day', async () => {
  const onPasswordReset = () => Promise.reject(new Error('The host is down'));
  const host = await startHost({ onPasswordReset }, { db: await createMigratedDatabase('sqlite') });
  await host.signUp(ANA);
  await host.reset((await host.requestLink(ANA)).token).expect(200);
  await host.settle();
  host.clock.advance(86_400);
  await host.settle();
  expect(await host.db.query('SELECT kind, run_at FROM sparekey_jobs')).toEqual([
    { kind: 'callback', run_at: null },
  ]);
});

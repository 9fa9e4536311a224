import { readFileSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { createDatabase, onEachDatabase } from '../support/databases';
import { checkInvariants } from './invariants';
import { FULL, report, slowest, startRig, tally, times } from './rig';

const MOST_JOBS = 10_000;
const CONNECTIONS = FULL ? 500 : 120;

async function startCapped(dialect, args) {
  const settings = { NODE_OPTIONS: '--max-old-space-size=256' };
  const rig = await startRig({ db: await createDatabase(dialect), instances: 0, settings });
  await rig.start({}, args);
  return rig;
}

/** Sends `count` requests, each from a new client. Halfway, a real user asks for a link. */
async function flood(rig, count, send) {
  const [email] = await rig.addAccounts(1);
  const answers = [];
  let sent = 0;
  let flooding = true;
  let deepest = 0;

  async function connection() {
    while (sent < count) answers.push(await send((sent += 1)));
  }
  async function watchQueue() {
    for (; flooding; await sleep(200))
      deepest = Math.max(deepest, await rig.db.count('sparekey_jobs'));
  }
  async function realUser() {
    while (sent < count / 2) await sleep(10);
    const { status, at } = await rig.forgot(email);
    if (status !== 200) return `refused with ${status}`;
    await rig.link(email);
    return Date.now() - at;
  }

  const started = performance.now();
  const [seconds, mailMs] = await Promise.all([
    Promise.all(times(CONNECTIONS, connection)).then(() => {
      flooding = false;
      return Math.round((performance.now() - started) / 1000);
    }),
    realUser(),
    watchQueue(),
  ]);
  expect(mailMs).toEqual(expect.any(Number));
  expect(deepest).toBeLessThanOrEqual(MOST_JOBS);
  return { answers, figures: { seconds, mailMs, deepest, slowestMs: slowest(answers) } };
}

function peakMegabytes({ child }) {
  if (process.platform !== 'linux') return undefined;
  return /VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid}/status`, 'utf8'))[1] >> 10;
}

(FULL ? onEachDatabase : (suite) => suite('sqlite'))((dialect) => {
  test("floods of sign-ins and of unknown addresses fit a 256 MB heap, and a real user's mail goes out", async () => {
    const rig = await startCapped(dialect);
    const signIns = await flood(rig, FULL ? 20_000 : 400, (index) =>
      rig.signIn(`nobody${index}@example.com`, 'a wrong guess'),
    );
    const counts = tally(signIns.answers);
    expect(Object.keys(counts)).toEqual(['401', '503']);
    // A refused sign-in leaves no counter of its own behind.
    expect(await rig.db.count("sparekey_counters WHERE id LIKE 'sign-in%'")).toBe(2 * counts[401]);
    const refusalMs = slowest(signIns.answers.filter(({ status }) => status === 503));

    const unknown = await flood(rig, FULL ? 30_000 : 600, (index) =>
      rig.forgot(`nobody${index}@example.com`),
    );
    // The worker keeps up, so the queue never fills.
    expect(Object.keys(tally(unknown.answers))).toEqual(['200']);
    await checkInvariants(rig);
    expect(await rig.db.count('sparekey_reset_tokens')).toBe(2);
    expect(await rig.db.count('sparekey_audit_entries')).toBe(2);
    report({
      signIns: { ...counts, refusalMs, ...signIns.figures },
      unknown: { ...tally(unknown.answers), ...unknown.figures },
      peakMegabytes: peakMegabytes(rig.instances[0]),
    });
  });

  test('a full queue refuses requests, keeps those it accepted, and takes more once it has drained', async () => {
    const rig = await startCapped(dialect, ['serve', '--no-worker']);
    const [early, late] = await rig.addAccounts(2);
    const payload = JSON.stringify({
      email: 'nobody@example.com',
      client: '',
      locale: null,
      next: null,
    });
    const backlog = times(
      MOST_JOBS - 50,
      (index) => `('old-${index}', 'reset', '${payload}', 0, ${Date.now()}, 0)`,
    );
    await rig.db.query(
      `INSERT INTO sparekey_jobs (id, kind, payload, attempts, created_at, run_at) VALUES ${backlog}`,
    );

    expect((await rig.forgot(early)).status).toBe(200);
    const answers = await Promise.all(times(100, (index) => rig.forgot(`n${index}@example.com`)));
    expect(tally(answers)).toEqual({ 200: 49, 503: 51 });
    expect(await rig.db.count('sparekey_jobs')).toBe(MOST_JOBS);

    const started = performance.now();
    await rig.start();
    await rig.link(early, 120_000);
    const drainMs = Math.round(performance.now() - started);
    expect((await rig.forgot(late, { on: rig.instances[0] })).status).toBe(200);
    report({ drainMs, ...(await checkInvariants(rig)) });
  });
});

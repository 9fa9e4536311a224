import { ConnectionError } from 'sequelize';
import { ANA, siteWithAna, statuses, times } from '../../support/accounts';
import { afterwards, eventually } from '../../support/machine';
import { skip } from '../../support/moments';

const SETTINGS = { TRUST_PROXY: '1', IP_LIMIT_PER_MINUTE: '1000' };
const from = (site, host) => site.visitor({ 'X-Forwarded-For': `192.0.2.${host}` });

/** Password checks wait until `release` is called. */
function holdChecks({ instance: { hasher } }) {
  let release;
  const held = new Promise((resolve) => (release = resolve));
  const verify = hasher.verify.bind(hasher);
  const spy = jest.spyOn(hasher, 'verify');
  spy.mockImplementation((...given) => held.then(() => verify(...given)));
  afterwards(release);
  return release;
}

const underWay = async ({ db }) =>
  db.query("SELECT pending FROM sparekey_counters WHERE id LIKE 'sign-in-%' ORDER BY id");

test('a sign-in that waits too long behind right passwords gets 503, and locks nobody out', async () => {
  const site = await siteWithAna('sqlite', SETTINGS);
  const release = holdChecks(site);
  const first = times(10, () => site.visitor().signIn(ANA));
  await eventually(async () => (await underWay(site))[1]?.pending === 10, 'ten to be under way');
  const reads = jest.spyOn(site.instance.db.rows.Counter, 'having');
  const late = times(1, () => site.visitor().signIn(ANA));
  await eventually(() => reads.mock.calls.length > 0, 'the eleventh to wait');
  skip(21);
  expect(statuses(await late)).toEqual({ 503: 1 });
  release();
  expect(statuses(await first)).toEqual({ 200: 10 });
  await site.visitor().signIn(ANA).expect(200);
});

test('attempts that a dead instance left under way count as failed after a wait', async () => {
  const site = await siteWithAna('sqlite', SETTINGS);
  await site.signIn(ANA, 'a wrong guess').expect(401);
  await site.db.query(
    "UPDATE sparekey_counters SET hits = 10, pending = 10 WHERE id LIKE 'sign-in-%'",
  );
  const reads = jest.spyOn(site.instance.db.rows.Counter, 'having');
  const late = times(1, () => site.visitor().signIn(ANA));
  await eventually(() => reads.mock.calls.length > 0, 'the sign-in to wait');
  skip(21);
  expect(statuses(await late)).toEqual({ 429: 1 });
  await site.signIn(ANA).expect(429);
});

test('attempts that are alive on one full counter are not written off with those on another', async () => {
  const site = await siteWithAna('sqlite', SETTINGS);
  await from(site, 1).signIn(ANA, 'a wrong guess').expect(401);
  // The client's own counter is filled by another instance, and the account's partly by this one.
  const release = holdChecks(site);
  const first = times(1, () => from(site, 2).signIn(ANA));
  await eventually(() => site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%' AND pending"));
  await site.db.query(
    "UPDATE sparekey_counters SET hits = 99, pending = 99 WHERE id LIKE 'sign-in-%'",
  );
  const reads = jest.spyOn(site.instance.db.rows.Counter, 'having');
  const late = times(1, () => from(site, 1).signIn(ANA));
  await eventually(() => reads.mock.calls.length > 0, 'the sign-in to wait');
  skip(21);
  expect(statuses(await late)).toEqual({ 503: 1 });
  release();
  expect(statuses(await first)).toEqual({ 200: 1 });
});

test('a sign-in that is refused for lack of room is neither looked up nor counted', async () => {
  const site = await siteWithAna('sqlite', SETTINGS);
  const release = holdChecks(site);
  const answers = [];
  const crowd = times(80, async (index) =>
    answers.push(await site.signIn(`n${index}@example.com`)),
  );
  await eventually(
    async () =>
      (await site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%'")) >=
      2 * (80 - answers.length),
    'the queue to fill',
  );
  const lookUps = jest.spyOn(site.instance.users, 'withAddress');
  for (const email of [ANA, 'nobody@example.com']) await site.signIn(email).expect(503);
  expect(lookUps.mock.calls.flat().filter((email) => !/^n\d/.test(email))).toEqual([]);
  release();
  await crowd;
  expect(await site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%'")).toBe(
    2 * statuses(answers)[401],
  );
});

test('one client’s burst cannot fill an account’s limit, even if no hit can be taken back', async () => {
  const site = await siteWithAna('sqlite', SETTINGS);
  const { Counter } = site.instance.db.rows;
  const updates = jest
    .spyOn(Counter, 'update')
    .mockRejectedValue(new ConnectionError(new Error('down')));
  const release = holdChecks(site);
  const reads = jest.spyOn(Counter, 'having');
  const burst = times(40, () => from(site, 1).signIn(ANA, 'a wrong guess'));
  await eventually(
    () => reads.mock.calls.length > 200 || updates.mock.calls.length > 0,
    'the rest to wait',
  );
  expect(await underWay(site)).toEqual([{ pending: 10 }, { pending: 10 }]);
  updates.mockRestore();
  release();
  expect(statuses(await burst)).toEqual({ 401: 10, 429: 30 });
  await from(site, 2).signIn(ANA).expect(200);
});

test.each([
  ['an outage leaves its answer as it was', new ConnectionError(new Error('down')), 401],
  ['any other fault is not hidden', new Error('a bug'), 500],
])('when a wrong guess cannot be ended, it stays counted, and %s', async (_, error, status) => {
  const site = await siteWithAna('sqlite');
  jest.spyOn(site.instance.db.rows.Counter, 'update').mockRejectedValueOnce(error);
  await site.signIn(ANA, 'a wrong guess').expect(status);
  expect(await site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%' AND hits = 1")).toBe(2);
});

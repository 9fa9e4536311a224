import nodeConsole from 'node:console';
import { ANA, codeOf, siteWithAna, siteWithFactor, times } from '../../support/accounts';
import { onEachDatabase, onEachServer } from '../../support/databases';
import { afterwards } from '../../support/machine';
import { afterNext, beforeNext } from '../../support/moments';
import { startSite } from '../../support/site';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const BO = 'bo@example.com';
const DAY = 86_400;
const guess = (visitor, email = ANA) => visitor.signIn(email, 'a wrong guess');

onEachDatabase((dialect) => {
  test("a reset and a sign-in give back no other address's wrong guesses", async () => {
    const site = await siteWithAna(dialect);
    await times(10, () => guess(site, BO).expect(401));
    await site.signIn(ANA).expect(200);
    await site.reset((await site.requestLink(ANA)).token).expect(200);
    await guess(site, BO).expect(429);
  });
});

onEachServer('the transaction of a sign-in', (dialect) => {
  test('holds no counter that a reset needs while it waits for the second factor', async () => {
    const site = await siteWithFactor(dialect);
    const { token } = await site.requestLink(ANA);
    const otp = site.nextCode();
    let reset;
    afterNext(site.instance.counters, 'takeBack', async () => {
      reset = await site.visitor().reset(token, NEW_PASSWORD, site.nextCode());
    });
    expect(await codeOf(site.visitor().signIn(ANA, PASSWORD, otp))).toBe('otp-wrong');
    expect(reset.status).toBe(200);
  });

  test('leaves no attempt counted when its commit loses a conflict and its repeat fails', async () => {
    const site = await siteWithAna(dialect);
    await site.settle();
    const { db, sessions } = site.instance;
    afterNext(sessions, 'store', () =>
      beforeNext(db.sequelize.getQueryInterface(), 'commitTransaction', () => {
        jest.spyOn(db.dialect, 'isConflict').mockReturnValueOnce(true);
        beforeNext(sessions, 'store', () => Promise.reject(new Error('A fault')));
        throw new Error('A conflict');
      }),
    );
    // Sequelize reports a failed commit on the console.
    const warn = jest.spyOn(nodeConsole, 'warn').mockReturnValue();
    afterwards(() => warn.mockRestore());
    await site.signIn(ANA).expect(500);
    expect(
      await site.db.query("SELECT hits, pending FROM sparekey_counters WHERE id LIKE 'sign-in-%'"),
    ).toEqual([
      { hits: 0, pending: 0 },
      { hits: 0, pending: 0 },
    ]);
  });
});

test('a right password gives back its own attempt, and no earlier wrong one', async () => {
  const site = await siteWithAna('sqlite');
  await times(9, () => guess(site).expect(401));
  for (let turn = 0; turn < 2; turn += 1) await site.signIn(ANA).expect(200);
  await guess(site).expect(401);
  await guess(site).expect(429);
});

test('an attempt that ends in a fault is not counted as a wrong password', async () => {
  const site = await siteWithAna('sqlite');
  await times(9, () => guess(site).expect(401));
  beforeNext(site.instance.hasher, 'verify', () => Promise.reject(new Error('A fault')));
  await site.signIn(ANA).expect(500);
  await site.signIn(ANA).expect(200);
});

test("a client's sign-in under way does not use up its allowance for a reset request", async () => {
  const first = await siteWithAna('sqlite');
  first.clock.advance(60);
  const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' }, first);
  beforeNext(site.instance.hasher, 'verify', () => site.forgot(ANA).expect(200));
  await site.signIn(ANA).expect(200);
  await site.open((await site.smtp.next(ANA)).link).expect(200);
  await site.forgot(ANA).expect(429);
});

test('a reset request is accepted when the sign-in that filled its limit succeeds just afterwards', async () => {
  const first = await siteWithAna('sqlite');
  first.clock.advance(60);
  const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' }, first);
  const { hasher, counters } = site.instance;
  let forgot;
  beforeNext(hasher, 'verify', () => {
    const counted = new Promise((resolve) =>
      beforeNext(counters, 'judge', () => (resolve(), signIn)),
    );
    forgot = site.submit('/forgot-password', { email: ANA }).then(({ text }) => text);
    return counted;
  });
  const signIn = codeOf(site.signIn(ANA));
  expect([await signIn, await forgot]).toEqual(['ok', expect.stringContaining('Check your')]);
  await site.open((await site.smtp.next(ANA)).link).expect(200);
});

test("a request past the client's limit is not queued, and the refusal is audited once", async () => {
  const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' });
  site.clock.stopAt();
  await site.post('/sign-up', { email: ANA }).expect(200);
  for (let turn = 0; turn < 3; turn += 1)
    await site.post('/sign-up', { email: BO }).expect(429).expect('Retry-After', '60');
  await site.settle();
  expect(site.smtp.mails.map(({ recipient }) => recipient)).toEqual([ANA]);
  expect(
    await site.db.query(
      "SELECT outcome, client FROM sparekey_audit_entries WHERE event = 'throttled'",
    ),
  ).toEqual([{ outcome: 'client-limit', client: '127.0.0.1' }]);
});

test.each([
  ['a malformed address on the forgot form', (site) => site.forgot('no address')],
  ['a malformed address at sign-in', (site) => site.signIn('no address')],
  ['a made-up link', (site) => site.reset('0'.repeat(128))],
])("%s counts against the client's limit", async (_, send) => {
  const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' });
  expect([(await send(site)).status, (await send(site)).status]).toEqual([400, 429]);
});

test('a right code gives back one guess, and no earlier wrong one', async () => {
  const site = await siteWithFactor('sqlite');
  const signIn = (code) => codeOf(site.signIn(ANA, PASSWORD, code));
  await times(4, () => signIn(site.wrongCode()));
  expect([
    await signIn(site.nextCode()),
    await signIn(site.wrongCode()),
    await signIn(site.nextCode()),
  ]).toEqual(['ok', 'otp-wrong', 'throttled']);
});

test('a database that does not report the count lets no request through', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  const unreported = jest.spyOn(site.instance.db.dialect, 'addHits').mockResolvedValue([]);
  afterwards(() => unreported.mockRestore());
  await site.forgot(ANA).expect(500);
  await site.signIn(ANA).expect(500);
});

test('sign-ins that the database failed to count do not keep their owner out afterwards', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  const failing = jest
    .spyOn(site.instance.db.dialect, 'addHits')
    .mockRejectedValue(new Error('A fault'));
  afterwards(() => failing.mockRestore());
  for (let turn = 0; turn < 10; turn += 1) await site.signIn(ANA).expect(500);
  failing.mockRestore();
  await site.signIn(ANA).timeout(10_000).expect(200);
});

test('the counters name no address and no client', async () => {
  const site = await startSite('sqlite');
  await guess(site).expect(401);
  const counters = await site.db.query('SELECT id FROM sparekey_counters');
  expect(counters).toHaveLength(3);
  expect(JSON.stringify(counters)).not.toMatch(/example|127\.0/);
});

test('a change of password proves no mailbox, so it clears no count of wrong passwords', async () => {
  const site = await siteWithAna('sqlite', { TRUST_PROXY: '1' });
  const stranger = site.visitor({ 'X-Forwarded-For': '192.0.2.1' });
  await site.signIn(ANA).expect(200);
  await times(10, () => guess(stranger).expect(401));
  const form = { password: PASSWORD, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  await site.post('/change-password', form).expect(200);
  await guess(stranger).expect(429);
});

test("the owner's trail shows that sign-ins were throttled", async () => {
  const site = await siteWithAna('sqlite');
  await times(10, () => guess(site).expect(401));
  await guess(site).expect(429);
  await site.settle();
  expect(
    await site.db.query(
      "SELECT user_id, outcome FROM sparekey_audit_entries WHERE event = 'throttled'",
    ),
  ).toEqual([{ user_id: '1', outcome: 'sign-in-limit' }]);
});

test('a right password does not give back a wrong guess that is under way beside it', async () => {
  const site = await siteWithAna('sqlite');
  await times(8, () => guess(site).expect(401));
  beforeNext(site.instance.hasher, 'verify', () => site.visitor().signIn(ANA).expect(200));
  await guess(site).expect(401);
  await guess(site).expect(401);
  await guess(site).expect(429);
});

test('each reset exempts its client from the account’s limit for 30 days anew', async () => {
  const site = await siteWithAna('sqlite', { TRUST_PROXY: '1' });
  const strangersGuess = () =>
    times(25, (index) =>
      guess(site.visitor({ 'X-Forwarded-For': `192.0.2.${index}` })).expect(401),
    );
  site.clock.advance(20 * DAY);
  await site.reset((await site.requestLink(ANA)).token).expect(200);
  site.clock.advance(29 * DAY);
  await strangersGuess();
  await site.signIn(ANA, NEW_PASSWORD).expect(200);
  site.clock.advance(DAY);
  await strangersGuess();
  await site.signIn(ANA, NEW_PASSWORD).expect(429);
});

test("a sign-in past the client's limit shows in no account's trail", async () => {
  const first = await siteWithAna('sqlite');
  first.clock.advance(60);
  const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' }, first);
  await guess(site, BO).expect(401);
  await guess(site).expect(429);
  await site.settle();
  expect(
    await site.db.query(
      "SELECT user_id, outcome FROM sparekey_audit_entries WHERE event = 'throttled'",
    ),
  ).toEqual([{ user_id: null, outcome: 'client-limit' }]);
});

import { hashSync } from '@node-rs/argon2';
import bcrypt from 'bcrypt';
import { ANA, codeOf, enrol, siteWithAna, siteWithFactor, times } from '../../support/accounts';
import { onEachDatabase } from '../../support/databases';
import { afterNext, beforeNext, skip } from '../../support/moments';
import { addPasskey, passkeySite, requestOn, signInWith } from '../../support/passkeys';
import { startSite } from '../../support/site';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const BO = 'bo@example.com';

async function ticketFor(site, email = ANA) {
  const page = await site.visitor().submit('/login', { email, password: PASSWORD }).expect(401);
  return { page, ticket: /name="ticket" value="(\w+)"/.exec(page.text)[1] };
}

async function withBo(site) {
  const bo = { ...site, ...site.visitor() };
  await bo.signUp(BO);
  return { ...bo, ...(await enrol(bo, BO)) };
}

onEachDatabase((dialect) => {
  test("using or removing one account's factor leaves another's alone", async () => {
    const site = await siteWithFactor(dialect);
    const bo = await withBo(site);
    const { ticket } = await ticketFor(site, BO);
    await site.signIn(ANA, PASSWORD, site.recoveryCodes[0]).expect(200);
    await site
      .post('/two-factor/disable', { password: PASSWORD, otp: site.nextCode() })
      .expect(200);
    expect(await codeOf(bo.signIn(BO))).toBe('otp-required');
    await bo.post('/login', { ticket, otp: bo.code() }).expect(200);
    await bo.signIn(BO, PASSWORD, bo.recoveryCodes[0]).expect(200);
  });

  test('a ticket that is used while its second use is being checked signs in once', async () => {
    const site = await siteWithFactor(dialect);
    const { ticket } = await ticketFor(site);
    const send = (otp) => site.visitor().post('/login', { ticket, otp });
    afterNext(site.instance.sessions, 'find', () => send(site.recoveryCodes[0]).expect(200));
    expect(await codeOf(send(site.recoveryCodes[1]))).toBe('sign-in-required');
  });
});

test("a ticket's account must still have the password that earned it", async () => {
  const site = await siteWithFactor('sqlite');
  const { ticket } = await ticketFor(site);
  await site.db.query("UPDATE sparekey_users SET password = 'theirs'");
  expect(await codeOf(site.post('/login', { ticket, otp: site.nextCode() }))).toBe(
    'sign-in-required',
  );
});

test('a wrong code does not renew the ticket', async () => {
  const site = await siteWithFactor('sqlite');
  const { ticket } = await ticketFor(site);
  site.clock.advance(540);
  const { text } = await site.submit('/login', { ticket, otp: site.wrongCode() }).expect(401);
  expect(text).toContain(ticket);
  expect(await site.db.count("sparekey_sessions WHERE stage = 'needs-code'")).toBe(1);
  site.clock.advance(60);
  expect(await codeOf(site.post('/login', { ticket, otp: site.code() }))).toBe('sign-in-required');
});

test('right codes use up no guesses, and wrong ones are audited', async () => {
  const site = await siteWithFactor('sqlite');
  for (let turn = 0; turn < 6; turn += 1)
    await site.signIn(ANA, PASSWORD, site.nextCode()).expect(200);
  await site.signIn(ANA, PASSWORD, site.wrongCode()).expect(401);
  expect(
    await site.db.query(
      "SELECT user_id, outcome FROM sparekey_audit_entries WHERE event = 'code-refused'",
    ),
  ).toEqual([{ user_id: '1', outcome: 'otp-wrong' }]);
});

test('a code that is given a second time is audited as a wrong one', async () => {
  const site = await siteWithFactor('sqlite');
  const code = site.nextCode();
  await site.signIn(ANA, PASSWORD, code).expect(200);
  await site.signIn(ANA, PASSWORD, code).expect(401);
  expect(await site.db.count("sparekey_audit_entries WHERE event = 'code-refused'")).toBe(1);
});

test('a made-up recovery code is audited as a wrong one', async () => {
  const site = await siteWithFactor('sqlite');
  await site.signIn(ANA, PASSWORD, 'a'.repeat(24)).expect(401);
  expect(await site.db.count("sparekey_audit_entries WHERE event = 'code-refused'")).toBe(1);
});

test('the code that confirms a change works once', async () => {
  const site = await siteWithFactor('sqlite');
  const proof = { password: PASSWORD, otp: site.nextCode() };
  await site.post('/two-factor/recovery-codes', proof).expect(200);
  expect(await codeOf(site.post('/two-factor/disable', proof))).toBe('otp-wrong');
});

test('codes are read as people type them, and with nothing before or after', async () => {
  const site = await siteWithFactor('sqlite');
  const signIn = (otp) => codeOf(site.signIn(ANA, PASSWORD, otp));
  for (const zero of [0x660, 0x6f0, 0xff10])
    expect(
      await signIn(site.nextCode().replace(/\d/g, (digit) => String.fromCharCode(zero + +digit))),
    ).toBe('ok');
  const code = site.nextCode();
  expect([await signIn(`0${code}`), await signIn(`${code}0`)]).toEqual(['otp-wrong', 'otp-wrong']);

  for (const each of site.recoveryCodes) expect(each).toMatch(/^[a-z2-7]{4}(-[a-z2-7]{4}){5}$/);
  const misread = (text) => text.replaceAll('o', '0').replaceAll('l', '1').replaceAll('b', '8');
  for (const each of site.recoveryCodes) expect(await signIn(misread(each))).toBe('ok');
});

test('wrong passwords given to confirm a change are throttled like those at sign-in', async () => {
  const site = await siteWithAna('sqlite');
  await site.signIn(ANA).expect(200);
  const change = (password) =>
    site.post('/change-password', { password, password1: NEW_PASSWORD, password2: NEW_PASSWORD });
  await times(10, () => change('a wrong guess'));
  await change(PASSWORD).expect(429);
  await site.signIn(ANA).expect(429);
});

test('the client that made a reset is still held to its own ten wrong passwords', async () => {
  const site = await siteWithAna('sqlite', { TRUST_PROXY: '1' });
  const from = (host) => site.visitor({ 'X-Forwarded-For': `192.0.2.${host}` });
  await from(1)
    .reset((await site.requestLink(ANA)).token)
    .expect(200);
  await from(2).signIn(ANA, 'a wrong guess').expect(401);
  await site.db.query("UPDATE sparekey_counters SET hits = 25 WHERE id LIKE 'sign-in-account:%'");
  await from(2).signIn(ANA, NEW_PASSWORD).expect(429);
  await times(10, () => from(1).signIn(ANA, 'a wrong guess').expect(401));
  await from(1).signIn(ANA, NEW_PASSWORD).expect(429);
});

test("wrong codes count against the client's limit, though the password was right", async () => {
  const first = await siteWithFactor('sqlite');
  first.clock.advance(60);
  const site = await startSite('sqlite', { ...first.env, IP_LIMIT_PER_MINUTE: '2' }, first);
  for (let turn = 0; turn < 3; turn += 1)
    expect(await codeOf(site.signIn(ANA))).toBe('otp-required');
  const answers = [];
  for (let turn = 0; turn < 3; turn += 1)
    answers.push(await codeOf(site.signIn(ANA, PASSWORD, first.wrongCode())));
  expect(answers).toEqual(['otp-wrong', 'otp-wrong', 'throttled']);
});

test('a sign-in that upgrades an old hash does not outlive a password that is set meanwhile', async () => {
  const site = await startSite('sqlite');
  await site.db.query('INSERT INTO sparekey_users (email, password, created_at) VALUES (?, ?, 0)', [
    ANA,
    bcrypt.hashSync(PASSWORD, 4),
  ]);
  beforeNext(site.instance.hasher, 'hash', () =>
    site.db.query('UPDATE sparekey_users SET password = ?', [hashSync(NEW_PASSWORD)]),
  );
  expect(await codeOf(site.signIn(ANA, PASSWORD))).toBe('credentials-wrong');
  await site.signIn(ANA, NEW_PASSWORD).expect(200);
});

test("removing a passkey ends its own account's tickets, and no other's sign-in", async () => {
  const site = await passkeySite('sqlite');
  await addPasskey(site);
  const { nextCode } = await enrol(site, ANA);
  const bo = await withBo(site);
  const [anas, bos] = [await ticketFor(site), await ticketFor(site, BO)];
  const [{ id }] = (await site.get('/passkeys').accept('json')).body.passkeys;
  await site.post('/passkeys/remove', { id, password: PASSWORD, otp: nextCode() }).expect(200);
  expect([
    await codeOf(site.visitor().post('/login', { ticket: anas.ticket, otp: nextCode() })),
    await codeOf(site.visitor().post('/login', { ticket: bos.ticket, otp: bo.code() })),
    await bo.isSignedIn(),
  ]).toEqual(['sign-in-required', 'ok', true]);
});

test("a passkey's answer for one reset link serves no other", async () => {
  const site = await passkeySite('sqlite');
  const key = await addPasskey(site);
  await enrol(site, ANA);
  site.clock.advance(4 * 86_400);
  const passkey = key.get(requestOn(await site.open((await site.requestLink(ANA)).link)));
  const { token } = await site.requestLink(ANA);
  const form = { token, passkey, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  expect(await codeOf(site.post('/reset-password', form))).toBe('attempt-expired');
});

test("on Sparekey's own table a passkey outlives a new address and a new password together", async () => {
  const site = await passkeySite('sqlite');
  const key = await addPasskey(site);
  await site.db.query("UPDATE sparekey_users SET email = 'ana@example.org', password = 'other'");
  expect(await codeOf(signInWith(site.visitor(), key))).toBe('ok');
});

test('a failed sign-in is held back twice as long when its password has two spellings', async () => {
  const site = await siteWithAna('sqlite');
  const { decoys, hasher } = site.instance;
  const password = 'cafe\u0301 ｎｏｉｒ';
  jest.spyOn(decoys, 'slowestCheck').mockReturnValue(200);
  jest.spyOn(hasher, 'verify').mockResolvedValue(false);
  const started = performance.now();
  await site.signIn(ANA, password).expect(401);
  // A least time only, which a slow machine cannot break.
  expect(performance.now() - started).toBeGreaterThan(390);
});

test('the time of looking an account up counts as part of its check', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  const observe = jest.spyOn(site.instance.decoys, 'observe');
  let lookUp;
  // A hash stands in for a slow look-up.
  beforeNext(site.instance.users, 'withAddress', () => {
    const started = performance.now();
    hashSync(PASSWORD);
    lookUp = performance.now() - started;
  });
  jest.spyOn(site.instance.hasher, 'verify').mockResolvedValue(false);
  await site.signIn(ANA).expect(401);
  expect(observe.mock.calls[0][1]).toBeGreaterThanOrEqual(lookUp);
});

test('a password that is checked in several spellings makes no later failure slower', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  const { decoys, hasher } = site.instance;
  const observe = jest.spyOn(decoys, 'observe').mockReturnValue();
  jest.spyOn(hasher, 'spellings').mockReturnValue(['one', 'two', 'three']);
  jest.spyOn(hasher, 'verify').mockImplementation(async () => (skip(30), false));
  await site.signIn(ANA).expect(401);
  expect(Math.floor(observe.mock.calls[0][1] / 10_000)).toBe(1);
});

test('a passkey is asked to verify its user, and a provider’s identity is never taken for one', async () => {
  const site = await passkeySite('sqlite');
  await addPasskey(site);
  expect(requestOn(await site.visitor().get('/login')).userVerification).toBe('required');
  await site.db.query("UPDATE sparekey_credentials SET kind = 'provider'");
  const [{ id }] = await site.db.query('SELECT id FROM sparekey_credentials');
  expect(await codeOf(site.post('/passkeys/remove', { id, password: PASSWORD }))).toBe(
    'credential-gone',
  );
});

test('a look-up that stalls does not hold back the failed sign-ins that follow', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  beforeNext(site.instance.users, 'withAddress', () => skip(600));
  await site.signIn(ANA, 'a wrong guess').expect(401);
  expect(site.instance.decoys.slowestCheck()).toBeLessThan(60_000);
});

test("the upgrade of one account's hash revives no outdated link, and ends no other account's", async () => {
  const site = await siteWithAna('sqlite');
  await site.signUp(BO);
  const [outdated, bos] = [await site.requestLink(ANA), await site.requestLink(BO)];
  await site.db.query('UPDATE sparekey_users SET password = ? WHERE email = ?', [
    bcrypt.hashSync(PASSWORD, 4),
    ANA,
  ]);
  await site.signIn(ANA).expect(200);
  await site.open(outdated.link).expect(410);
  await site.open(bos.link).expect(200);
});

test('a right password with a wrong code is not counted as a wrong password', async () => {
  const site = await siteWithFactor('sqlite');
  await times(10, () => site.signIn(ANA, PASSWORD, site.wrongCode()));
  await site.signIn(ANA, PASSWORD, site.recoveryCodes[0]).expect(200);
});

test('a ticket works once, though the factor was removed while it waited', async () => {
  const site = await siteWithFactor('sqlite');
  const { ticket } = await ticketFor(site);
  await site.db.query('DELETE FROM sparekey_second_factors');
  const send = () => codeOf(site.visitor().post('/login', { ticket }));
  expect([await send(), await send()]).toEqual(['ok', 'sign-in-required']);
});

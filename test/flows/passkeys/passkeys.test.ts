import { hashSync } from '@node-rs/argon2';
import { resetSecondFactor } from '../../../src/flows/operator/users';
import { setDisabled } from '../../../src/flows/operator/accounts';
import { ANA, codeOf, enrol, statuses, times } from '../../support/accounts';
import { changeAddress, undo } from '../../support/changes';
import { createMigratedDatabase, onEachDatabase } from '../../support/databases';
import { createStore, startHost } from '../../support/host';
import {
  addPasskey,
  beginAdding,
  createPasskey,
  nextMail,
  ORIGIN,
  passkeySite,
  requestOn,
  signInWith,
} from '../../support/passkeys';
import { startSite } from '../../support/site';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const BO = 'bo@example.com';
const DAY = 86_400;
const listOf = async (site) => (await site.get('/passkeys').accept('json')).body.passkeys;
const namesOf = async (site) =>
  (await site.db.query('SELECT name FROM sparekey_credentials ORDER BY name')).map(
    ({ name }) => name,
  );
const withPasskey = (site, path, token, passkey) =>
  site.post(path, { token, passkey, password1: NEW_PASSWORD, password2: NEW_PASSWORD });

async function bosPasskey(site) {
  const bo = { ...site.visitor(), smtp: site.smtp };
  await bo.signUp(BO);
  await bo.signIn(BO).expect(200);
  return addPasskey(bo, 'Bo', { email: BO });
}

/** Makes `event` happen after a passkey's signature is checked, and before anything is written. */
function beforeNextTransaction({ instance: { db } }, event) {
  const spy = jest.spyOn(db, 'transaction').mockImplementation(async (work) => {
    spy.mockRestore();
    await event();
    return db.transaction(work);
  });
}

onEachDatabase((dialect) => {
  test('a passkey is added, renamed and removed with the password and a code, and signs in with neither', async () => {
    const site = await passkeySite(dialect);
    const { nextCode } = await enrol(site, ANA);
    expect(await codeOf(site.post('/passkeys', { password: 'wrong', otp: nextCode() }))).toBe(
      'password-wrong',
    );
    expect(await codeOf(site.post('/passkeys', { password: PASSWORD }))).toBe('otp-required');
    const key = await addPasskey(site, '<b>Mój\r\nklucz 🔑', { otp: nextCode() });
    expect(key.notice.text).toContain('The passkey “<b>Mój klucz 🔑” was added');
    expect(key.notice.html).toContain('&lt;b&gt;Mój');
    await site.get('/passkeys').expect(200, /&lt;b&gt;Mój klucz 🔑/);

    const phone = site.visitor();
    expect((await signInWith(phone, key)).status).toBe(200);
    expect(await phone.isSignedIn()).toBe(true);
    const [{ id, usedAt }] = await listOf(site);
    expect(usedAt).toBe(site.clock());

    for (const path of ['/passkeys/edit', '/passkeys/remove'])
      expect(await codeOf(site.post(path, { id, name: 'Key', password: PASSWORD }))).toBe(
        'otp-required',
      );
    await site
      .post('/passkeys/edit', { id, name: 'Key', password: PASSWORD, otp: nextCode() })
      .expect(200);
    expect((await site.smtp.next(ANA)).text).toMatch(
      /The passkey “<b>Mój klucz 🔑” of .* is now named “Key”/,
    );
    await site.post('/passkeys/remove', { id, password: PASSWORD, otp: nextCode() }).expect(200);
    expect((await site.smtp.next(ANA)).text).toContain('The passkey “Key” was removed');
    await site.get('/account').expect(200, /Passkey removed.*Passkey renamed.*Passkey added/);
    expect(await codeOf(signInWith(site.visitor(), key))).toBe('passkey-refused');
  });

  test('a challenge works once, for ten minutes, across instances, and issuing it writes nothing', async () => {
    const site = await passkeySite(dialect);
    const key = await addPasskey(site);
    const other = await startSite(dialect, { PUBLIC_URL: ORIGIN }, site);
    await site.settle();
    site.clock.stopAt();
    const before = await site.db.dump();
    const requests = await times(3, async () => requestOn(await other.get('/login')));
    expect(await site.db.dump()).toBe(before);
    expect(requests[0].allowCredentials).toEqual([]);

    const send = (passkey, to = site) => to.visitor().post('/passkeys/sign-in', { passkey });
    const passkey = key.get(requests[0]);
    const replies = await times(6, (index) => send(passkey, index % 2 ? site : other));
    expect(statuses(replies)).toEqual({ 200: 1, 400: 5 });
    site.clock.advance(599);
    expect(await codeOf(send(key.get(requests[0])))).toBe('attempt-expired');
    await send(key.get(requests[1])).expect(200);
    site.clock.advance(1);
    for (const challenge of [
      requests[2].challenge,
      `${requests[1].challenge}=`,
      'A'.repeat(72),
      '',
    ])
      expect(await codeOf(send(key.get({ challenge })))).toBe('attempt-expired');
  });

  test('a reset removes new passkeys and lists the rest, and only an older one stands in for its code', async () => {
    const site = await passkeySite(dialect);
    const old = await addPasskey(site, 'Old');
    const { nextCode } = await enrol(site, ANA);
    site.clock.advance(3 * DAY + 1);
    const fresh = await addPasskey(site, 'Fresh', { otp: nextCode() });
    const bos = await bosPasskey(site);
    const { link, token } = await site.requestLink(ANA);
    const request = requestOn(await site.open(link));
    expect(request.allowCredentials.map(({ id }) => id)).toEqual([old.id.toString('base64url')]);

    const reset = (passkey) => codeOf(withPasskey(site, '/reset-password', token, passkey));
    expect(await reset(fresh.get(request))).toBe('passkey-refused');
    expect(await reset(bos.get(request))).toBe('passkey-refused');
    expect(await reset(old.get(requestOn(await site.get('/login'))))).toBe('attempt-expired');
    expect(await codeOf(site.post('/passkeys/sign-in', { passkey: old.get(request) }))).toBe(
      'attempt-expired',
    );
    expect(await reset(old.get(request, { userHandle: null }))).toBe('ok');

    expect((await nextMail(site.smtp, /password was changed/)).text).toMatch(
      /were removed: the passkey “Fresh”\..*still work: the passkey “Old”\./,
    );
    expect(await namesOf(site)).toEqual(['Bo', 'Old']);
    expect(await site.db.count("sparekey_audit_entries WHERE event = 'passkey-removed'")).toBe(1);
    expect(await site.isSignedIn()).toBe(false);
  });

  test('an undo removes the passkeys from its change on, and only an earlier one stands in for its code', async () => {
    const site = await passkeySite(dialect);
    const { nextCode } = await enrol(site, ANA);
    const own = await addPasskey(site, 'Own', { otp: nextCode() });
    site.clock.advance(4 * 86_400);
    const lately = await addPasskey(site, 'Lately', { otp: nextCode() });
    const first = await addPasskey(site, 'First', { otp: nextCode() });
    await changeAddress(site, site, ANA, BO, { otp: nextCode() });
    const second = await addPasskey(site, 'Second', { email: BO, otp: nextCode() });

    const { link, token } = first.notice;
    const page = await site
      .open(link)
      .expect(
        200,
        /removed: the passkey “First” and the passkey “Second”.*still work: the passkey “Own” and the passkey “Lately”/,
      );
    const undoWith = (key) => codeOf(withPasskey(site, '/undo', token, key.get(requestOn(page))));
    expect([
      await undoWith(first),
      await undoWith(second),
      await undoWith(lately),
      await undoWith(own),
    ]).toEqual(['passkey-refused', 'passkey-refused', 'passkey-refused', 'ok']);
    expect(await namesOf(site)).toEqual(['Lately', 'Own']);
  });

  test('removing a passkey signs out whoever had used it', async () => {
    const site = await passkeySite(dialect);
    const intruder = site.visitor();
    expect(await codeOf(signInWith(intruder, await addPasskey(site, 'Theirs')))).toBe('ok');
    const [{ id }] = await listOf(site);
    await site.post('/passkeys/remove', { id, password: PASSWORD }).expect(200);
    expect([await site.isSignedIn(), await intruder.isSignedIn()]).toEqual([true, false]);
  });

  test('a sign-in under way fails when its passkey is removed, or the account is reset', async () => {
    const site = await passkeySite(dialect);
    const [one, two] = [await addPasskey(site, 'One'), await addPasskey(site, 'Two')];
    const [{ id }] = await listOf(site);
    const { token } = await site.requestLink(ANA);
    for (const [key, event] of [
      [one, () => site.post('/passkeys/remove', { id, password: PASSWORD }).expect(200)],
      [two, () => site.reset(token).expect(200)],
    ]) {
      await site.settle();
      beforeNextTransaction(site, event);
      expect(await codeOf(signInWith(site.visitor(), key))).toBe('passkey-refused');
    }
    expect(await site.db.count('sparekey_sessions')).toBe(0);
  });

  test('a passkey is added only once, by the sign-in that gave the proof, and never in place of another', async () => {
    const site = await passkeySite(dialect);
    const bos = await bosPasskey(site);
    const add = (options, changes, key = createPasskey()) =>
      codeOf(site.post('/passkeys/add', { passkey: key.create(options, changes) }));
    const options = await beginAdding(site);
    expect(await add({ ...options, challenge: 'made-up' })).toBe('attempt-expired');
    for (const changes of [
      { origin: 'https://example.org' },
      { rpId: 'example.org' },
      { verified: false },
    ])
      expect(await add(options, changes)).toBe('passkey-refused');
    expect(await add(options, {}, createPasskey(bos.id))).toBe('credential-taken');
    // An attestation is dropped unread.
    const attested = { fmt: 'packed', attStmt: new Map([['x5c', [new Uint8Array(8)]]]) };
    expect([await add(options, attested), await add(options)]).toEqual(['ok', 'attempt-expired']);

    const [earlier, late] = [await beginAdding(site), await beginAdding(site)];
    site.clock.advance(601);
    expect(await add(late)).toBe('attempt-expired');
    site.clock.advance(-601);
    await site.signIn(ANA).expect(200);
    expect(await add(earlier)).toBe('attempt-expired');
    expect(await namesOf(site)).toEqual(['Bo', 'Passkey']);

    const [{ id }] = await site.db.query("SELECT id FROM sparekey_credentials WHERE name = 'Bo'");
    for (const path of ['/passkeys/edit', '/passkeys/remove'])
      expect(await codeOf(site.post(path, { id, name: 'x', password: PASSWORD }))).toBe(
        'credential-gone',
      );
  });
});

test('an assertion is refused for another origin, key or user handle, without user verification, and for a disabled account', async () => {
  const site = await passkeySite('sqlite');
  const [key, bos] = [await addPasskey(site), await bosPasskey(site)];
  const visitor = site.visitor();
  for (const [signer, changes] of [
    [key, { origin: 'http://localhost:8081' }],
    [key, { rpId: 'example.org' }],
    [key, { verified: false }],
    [key, { userHandle: null }],
    [bos, { userHandle: key.handle() }],
    [createPasskey(key.id), { userHandle: key.handle() }],
    [createPasskey(), { userHandle: key.handle() }],
  ])
    expect([changes, await codeOf(signInWith(visitor, signer, changes))]).toEqual([
      changes,
      'passkey-refused',
    ]);
  for (const passkey of ['', '{', 'null', '[]', '{"id":{},"response":{"clientDataJSON":"e30"}}'])
    await visitor.submit('/passkeys/sign-in', { passkey }).expect(401, /That passkey doesn’t work/);
  await site.get('/account').expect(200, /Passkey refused/);

  await setDisabled(site.instance, ANA, true);
  expect(await codeOf(signInWith(visitor, key))).toBe('passkey-refused');
  expect(await visitor.isSignedIn()).toBe(false);
  await setDisabled(site.instance, ANA, false);
  const counts = [];
  for (const count of [0, 0, 5, 5, 0, 6])
    counts.push((await signInWith(visitor, key, { count })).status);
  expect(counts).toEqual([200, 200, 200, 401, 401, 200]);
});

test("at the code step of a sign-in, the account's own passkey will do, and no other", async () => {
  const site = await passkeySite('sqlite');
  const [key, bos] = [await addPasskey(site), await bosPasskey(site)];
  await enrol(site, ANA);
  const visitor = site.visitor();
  const ask = () => visitor.submit('/login', { email: ANA, password: PASSWORD }).expect(401);
  const [page, another] = [await ask(), await ask()];
  const ticket = /name="ticket" value="(\w+)"/.exec(page.text)[1];
  const send = (passkey) => codeOf(visitor.post('/login', { ticket, passkey }));
  expect(await send(bos.get(requestOn(page)))).toBe('passkey-refused');
  expect(await send(key.get(requestOn(another)))).toBe('attempt-expired');
  expect(await visitor.isSignedIn()).toBe(false);
  expect(await send(key.get(requestOn(page)))).toBe('ok');
  expect(await visitor.isSignedIn()).toBe(true);
});

test('a change of password keeps passkeys, and so does a reset with undo off', async () => {
  const site = await passkeySite('sqlite', { UNDO_DAYS: '0' });
  await addPasskey(site, 'Laptop', { email: null });
  const usual = await startSite('sqlite', { PUBLIC_URL: ORIGIN }, site);
  await usual.signIn(ANA).expect(200);
  await usual
    .post('/change-password', {
      password: PASSWORD,
      password1: NEW_PASSWORD,
      password2: NEW_PASSWORD,
    })
    .expect(200);
  await site.reset((await site.requestLink(ANA)).token, PASSWORD).expect(200);
  expect(await namesOf(site)).toEqual(['Laptop']);
});

test('with passkeys off, none signs in, and an undo still removes them', async () => {
  const site = await passkeySite('sqlite');
  const key = await addPasskey(site);
  const off = await startSite('sqlite', { PUBLIC_URL: ORIGIN, PASSKEYS: 'off' }, site);
  expect(requestOn(await off.get('/login'))).toBe(null);
  const passkey = key.get(requestOn(await site.get('/login')));
  await off.post('/passkeys/sign-in', { passkey }).expect(404);
  await undo(off, key.notice).expect(200);
  expect(await namesOf(site)).toEqual([]);
});

test("an operator's removal of the second factor takes the passkeys too", async () => {
  const site = await passkeySite('sqlite');
  const key = await addPasskey(site);
  await resetSecondFactor(site.instance, ANA);
  expect((await site.smtp.next(ANA)).subject).toMatch(/passkey was removed/);
  expect(await codeOf(signInWith(site, key))).toBe('passkey-refused');
  expect(await site.isSignedIn()).toBe(false);
});

test('names and the number of passkeys are limited', async () => {
  const site = await passkeySite('sqlite');
  await site
    .submit('/passkeys', { name: 'x'.repeat(65), password: PASSWORD })
    .expect(400, /at most 64 characters/);
  const spare = await beginAdding(site);
  for (let count = 0; count < 20; count += 1)
    await addPasskey(site, '🔑'.repeat(64), { email: null });
  expect(await codeOf(site.post('/passkeys', { password: PASSWORD }))).toBe('passkeys-full');
  expect(await codeOf(site.post('/passkeys/add', { passkey: createPasskey().create(spare) }))).toBe(
    'passkeys-full',
  );
});

test('the login page comes without passkeys while their key cannot be read', async () => {
  const site = await startSite('sqlite', { PUBLIC_URL: ORIGIN });
  jest.spyOn(site.instance.challenges, 'issue').mockRejectedValueOnce(new Error('An outage'));
  expect(requestOn(await site.get('/login').expect(200, /Forgot password/))).toBe(null);
  expect(requestOn(await site.get('/login'))).toMatchObject({ rpId: 'localhost' });
});

test('instances agree on a new key for challenges when the database has lost its own', async () => {
  const one = await startSite('sqlite', { PUBLIC_URL: ORIGIN });
  const two = await startSite('sqlite', { PUBLIC_URL: ORIGIN }, one);
  expect(await one.db.count("sparekey_state WHERE name = 'challenge-key'")).toBe(1);
  await one.db.query('DELETE FROM sparekey_state');
  const [{ challenge }] = await Promise.all(
    [one, two].map(async (site) => requestOn(await site.get('/login'))),
  );
  expect(await two.instance.challenges.isLive(challenge, 'sign-in')).toBe(true);
});

onEachDatabase((dialect) => {
  test('on an adopted table a passkey signs in, until its undo link is used', async () => {
    const db = await createMigratedDatabase(dialect);
    await db.query(
      'CREATE TABLE members (id INTEGER PRIMARY KEY, email VARCHAR(255), password VARCHAR(255))',
    );
    await db.query('INSERT INTO members VALUES (7, ?, ?)', [ANA, hashSync(PASSWORD)]);
    const site = await startSite(dialect, { PUBLIC_URL: ORIGIN, USERS_TABLE: 'members' }, { db });
    await site.signIn(ANA).expect(200);
    const key = await addPasskey(site);
    const visitor = site.visitor();
    expect(await codeOf(signInWith(visitor, key))).toBe('ok');
    expect((await visitor.get('/account').accept('json')).body.user).toEqual({
      id: '7',
      email: ANA,
    });

    await undo(site.visitor(), key.notice).expect(200);
    expect(await visitor.isSignedIn()).toBe(false);
    expect(await codeOf(signInWith(visitor, key))).toBe('passkey-refused');
  });
});

describe('with a userStore', () => {
  async function hostWithPasskey() {
    const userStore = createStore([{ id: 7, email: ANA, passwordHash: hashSync(PASSWORD) }]);
    const host = await startHost({ publicUrl: ORIGIN, userStore, passwordFormat: 'argon2id' });
    await host.signIn(ANA).expect(200);
    return { host, userStore, key: await addPasskey(host) };
  }

  test('a passkey outlives a new address or password, but does not pass to whoever gets the id next', async () => {
    const { host, userStore, key } = await hostWithPasskey();
    for (const change of [{ email: 'ana@example.org' }, { passwordHash: hashSync(NEW_PASSWORD) }]) {
      Object.assign(userStore.users[0], change);
      expect(await codeOf(signInWith(host, key))).toBe('ok');
    }
    userStore.users[0] = { id: 7, email: BO, passwordHash: hashSync(PASSWORD) };
    expect(await codeOf(signInWith(host, key))).toBe('passkey-refused');
    await host.signIn(BO).expect(200);
    expect(await listOf(host)).toEqual([]);

    const passkey = key.create(await beginAdding(host));
    await host.post('/passkeys/add', { name: 'Added again', passkey }).expect(200);
    expect(await codeOf(signInWith(host, key))).toBe('ok');
  });

  test('a reset removes a new passkey, and a sign-in that it made as the password was written', async () => {
    const { host, userStore, key } = await hostWithPasskey();
    const intruder = host.visitor();
    userStore.setPassword.mockImplementationOnce(async (_id, passwordHash) => {
      Object.assign(userStore.users[0], { passwordHash });
      expect(await codeOf(signInWith(intruder, key))).toBe('ok');
    });
    await host.reset((await host.requestLink(ANA)).token).expect(200);
    expect([await intruder.isSignedIn(), await namesOf(host)]).toEqual([false, []]);
  });
});

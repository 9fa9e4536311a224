import { hashSync } from '@node-rs/argon2';
import { ANA, codeOf, siteWithAna } from '../support/accounts';
import { changeAddress } from '../support/changes';
import { createMigratedDatabase, onEachDatabase } from '../support/databases';
import { createStore, startHost } from '../support/host';
import { beforeNext } from '../support/moments';
import { NEW_PASSWORD, PASSWORD } from '../support/visitor';

const BO = 'bo@example.com';
const DAY = 86_400;
const CHANGE = { password: PASSWORD, password1: NEW_PASSWORD, password2: NEW_PASSWORD };

async function hostWithStore() {
  const userStore = createStore([{ id: 7, email: ANA, passwordHash: hashSync(PASSWORD) }]);
  const db = await createMigratedDatabase('sqlite');
  return startHost({ userStore, passwordFormat: 'argon2id' }, { db });
}

onEachDatabase((dialect) => {
  test("nothing that one account does ends another's sign-in or link", async () => {
    const site = await siteWithAna(dialect);
    const bo = site.visitor();
    await bo.signUp(BO);
    await bo.signIn(BO).expect(200);
    const { link } = await bo.requestLink(BO);
    await site.signIn(ANA).expect(200);
    await changeAddress(site, site, ANA, 'ana@example.org');
    await site.post('/change-password', CHANGE).expect(200);
    await site.post('/logout-others').expect(200);
    await site.post('/logout').expect(200);
    expect(await bo.isSignedIn()).toBe(true);
    await bo.open(link).expect(200);
  });

  test('a change does not commit after its sign-in has run out', async () => {
    const site = await siteWithAna(dialect);
    await site.signIn(ANA).expect(200);
    beforeNext(site.instance.hasher, 'verify', () => site.clock.advance(7 * DAY));
    expect(await codeOf(site.post('/change-password', CHANGE))).toBe('sign-in-required');
  });
});

test.each([
  ["Sparekey's table", () => siteWithAna('sqlite')],
  ['a userStore', hostWithStore],
])('on %s, an idle sign-in ends after 7 days to the second', async (_, start) => {
  const site = await start();
  site.clock.stopAt();
  const phone = site.visitor();
  await Promise.all([site.signIn(ANA).expect(200), phone.signIn(ANA).expect(200)]);
  site.clock.advance(7 * DAY - 1);
  expect(await site.isSignedIn()).toBe(true);
  site.clock.advance(1);
  expect([await site.isSignedIn(), await phone.isSignedIn()]).toEqual([true, false]);
  site.clock.advance(7 * DAY);
  expect(await site.isSignedIn()).toBe(false);
});

test("the account page lists only the account's own sign-ins that still stand", async () => {
  const site = await siteWithAna('sqlite', { TRUST_PROXY: '1' });
  const from = (host) => site.visitor({ 'X-Forwarded-For': `192.0.2.${host}` });
  await site.signUp(BO);
  await from(1).signIn(ANA).expect(200);
  site.clock.advance(6 * DAY);
  await from(2).signIn(BO).expect(200);
  await from(3).signIn(ANA).expect(200);
  await site.signIn(ANA).expect(200);
  site.clock.advance(DAY);
  // The audit trail on the same page names clients too.
  await site.db.query('DELETE FROM sparekey_audit_entries');
  expect((await site.get('/account').expect(200)).text.match(/192\.0\.2\.\d/g)).toEqual([
    '192.0.2.3',
  ]);
});

test('sign-ins that are looked up together each get their own account', async () => {
  const site = await siteWithAna('sqlite');
  await site.signUp(BO);
  const secrets = [];
  for (const email of [ANA, BO])
    secrets.push(/=(\w+)/.exec((await site.visitor().signIn(email)).headers['set-cookie'][0])[1]);
  const found = await Promise.all(
    [...secrets, 'made-up', ...secrets].map((secret) =>
      site.instance.sessions.find(secret, 'signed-in'),
    ),
  );
  expect(found.map((each) => each?.user.email)).toEqual([ANA, BO, undefined, ANA, BO]);
});

test('a sign-in opens nothing while the host’s table holds its id twice', async () => {
  const db = await createMigratedDatabase('sqlite');
  await db.query('CREATE TABLE members (id INTEGER, email TEXT, password TEXT)');
  await db.query('INSERT INTO members VALUES (7, ?, ?)', [ANA, hashSync(PASSWORD)]);
  const host = await startHost({ usersTable: 'members', passwordFormat: 'argon2id' }, { db });
  await host.signIn(ANA).expect(200);
  expect(await host.isSignedIn()).toBe(true);
  await db.query('INSERT INTO members SELECT id, ?, password FROM members', [BO]);
  expect(await host.isSignedIn()).toBe(false);
});

test('a link stays dead after a change of password, though the host puts the old hash back', async () => {
  const site = await siteWithAna('sqlite');
  await site.signIn(ANA).expect(200);
  const { token } = await site.requestLink(ANA);
  await site.post('/change-address', { email: BO, password: PASSWORD }).expect(200);
  const address = await site.smtp.next(BO);
  const [{ password }] = await site.db.query('SELECT password FROM sparekey_users');
  await site.post('/change-password', CHANGE).expect(200);
  await site.db.query('UPDATE sparekey_users SET password = ?', [password]);
  expect([
    await codeOf(site.reset(token)),
    await codeOf(site.post('/confirm-address', { token: address.token })),
  ]).toEqual(['link-outdated', 'link-outdated']);
});

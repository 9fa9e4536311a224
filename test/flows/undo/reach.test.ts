import { hashSync } from '@node-rs/argon2';
import { setDisabled } from '../../../src/flows/operator/accounts';
import { ANA, codeOf, enrol, siteWithAna, siteWithFactor } from '../../support/accounts';
import { changeAddress, undo } from '../../support/changes';
import { createMigratedDatabase, onEachDatabase } from '../../support/databases';
import { startHost } from '../../support/host';
import { eventually } from '../../support/machine';
import { beforeNext } from '../../support/moments';
import {
  addPasskey,
  beginAdding,
  createPasskey,
  ORIGIN,
  passkeySite,
  requestOn,
  signInWith,
} from '../../support/passkeys';
import { KEY, startSite } from '../../support/site';
import { refusal } from '../../support/smtp';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const [EVE, BO] = ['eve@example.com', 'bo@example.com'];
const DAY = 86_400;

async function signedIn(dialect = 'sqlite') {
  const site = await siteWithAna(dialect, { ENCRYPTION_KEYS: KEY, RESET_COOLDOWN_SECONDS: '0' });
  await site.signIn(ANA).expect(200);
  return site;
}

onEachDatabase((dialect) => {
  test("an undo touches no other account's changes, factor or recovery codes", async () => {
    const site = await signedIn(dialect);
    const bo = { ...site, ...site.visitor() };
    await bo.signUp(BO);
    const ana = await enrol(site, ANA);
    const { notice, recoveryCodes } = await enrol(bo, BO);
    await undo(site, ana.notice).expect(200);
    expect(await codeOf(bo.signIn(BO))).toBe('otp-required');
    await bo.signIn(BO, PASSWORD, recoveryCodes[0]).expect(200);
    await bo.open(notice.link).expect(200);
  });
});

test('passkeys that were added while undo was off are removed if they came after the change', async () => {
  const site = await passkeySite('sqlite');
  const off = await startSite(
    'sqlite',
    { ...site.env, UNDO_DAYS: '0' },
    { ...site, worker: false },
  );
  await off.signIn(ANA).expect(200);
  const earlier = await addPasskey(off, 'Earlier', { email: null });
  site.clock.advance(60);
  const { notice } = await addPasskey(site);
  site.clock.advance(60);
  const later = await addPasskey(off, 'Later', { email: null });
  await undo(site, notice).expect(200);
  expect([await codeOf(signInWith(site, earlier)), await codeOf(signInWith(site, later))]).toEqual([
    'ok',
    'passkey-refused',
  ]);
});

test('a passkey that came after the change is removed, though the clock was set back between them', async () => {
  const site = await passkeySite('sqlite');
  const { notice } = await addPasskey(site, 'First');
  await site.settle();
  site.clock.advance(-60);
  const later = await addPasskey(site, 'Later');
  await undo(site, notice).expect(200);
  expect(await codeOf(signInWith(site, later))).toBe('passkey-refused');
});

test('an undo that cannot give the address back does nothing, and keeps its link', async () => {
  const site = await signedIn();
  const notice = await changeAddress(site, site, ANA, EVE);
  await site.db.query('INSERT INTO sparekey_users (email, created_at) VALUES (?, 0)', [ANA]);
  expect(await codeOf(undo(site, notice))).toBe('address-taken');
  await site.signIn(EVE, PASSWORD).expect(200);
  await site.open(notice.link).expect(200);
});

test('an older factor keeps its recovery codes through an undo, unless they were replaced since', async () => {
  const site = await siteWithFactor('sqlite');
  const notice = await changeAddress(site, site, ANA, EVE, { otp: site.nextCode() });
  await undo(site, notice, NEW_PASSWORD, site.nextCode()).expect(200);
  await site.signIn(ANA, NEW_PASSWORD, site.recoveryCodes[0]).expect(200);
});

test("an undo that removes recovery codes leaves other accounts' alone", async () => {
  const site = await siteWithFactor('sqlite');
  const bo = { ...site, ...site.visitor() };
  await bo.signUp(BO);
  const { recoveryCodes } = await enrol(bo, BO);
  const notice = await changeAddress(site, site, ANA, EVE, { otp: site.nextCode() });
  await site
    .post('/two-factor/recovery-codes', { password: PASSWORD, otp: site.nextCode() })
    .expect(200);
  await undo(site, notice, NEW_PASSWORD, site.nextCode()).expect(200);
  await bo.signIn(BO, PASSWORD, recoveryCodes[0]).expect(200);
});

test('the code that allows an undo works once', async () => {
  const site = await siteWithFactor('sqlite');
  const notice = await changeAddress(site, site, ANA, EVE, { otp: site.nextCode() });
  const code = site.nextCode();
  await undo(site, notice, NEW_PASSWORD, code).expect(200);
  expect(await codeOf(site.signIn(ANA, NEW_PASSWORD, code))).toBe('otp-wrong');
});

test('a factor from before the change is asked for, though the clock was set back between them', async () => {
  const site = await siteWithFactor('sqlite');
  await site.settle();
  site.clock.advance(-60);
  const notice = await changeAddress(site, site, ANA, EVE, { otp: site.recoveryCodes[0] });
  expect(await codeOf(undo(site, notice))).toBe('otp-required');
});

test('an undo link whose mail was held up still lasts UNDO_DAYS', async () => {
  const site = await signedIn();
  await site.settle();
  site.clock.stopAt();
  site.smtp.onRecipient = (to) => to === ANA && Promise.reject(refusal(451, 'Try again later'));
  const changing = changeAddress(site, site, ANA, EVE);
  await eventually(() => site.db.count('sparekey_jobs WHERE last_error IS NOT NULL'));
  site.smtp.onRecipient = () => undefined;
  site.clock.advance(DAY / 2);
  const notice = await changing;
  site.clock.advance(3 * DAY - 1);
  await undo(site, notice).expect(200);
});

test("a late mail keeps no other change open, so another account's old address comes free on time", async () => {
  const site = await signedIn();
  const bo = { ...site, ...site.visitor() };
  await bo.signUp(BO);
  await bo.signIn(BO).expect(200);
  await changeAddress(site, site, ANA, EVE);
  await site.settle();
  site.clock.advance(2 * DAY);
  await changeAddress(site, bo, BO, 'bo@example.org');
  site.clock.advance(DAY + 60);
  await site.visitor().signUp(ANA);
  await site.signIn(ANA).expect(200);
});

test("a reset closes no undo link that is older than its own mailbox's", async () => {
  const site = await signedIn();
  const owners = await changeAddress(site, site, ANA, EVE);
  await site.reset((await site.requestLink(EVE)).token, PASSWORD).expect(200);
  await site.smtp.next(EVE);
  await enrol(site, EVE);
  const fields = { password: PASSWORD, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  await site.post('/change-password', fields).expect(200);
  await undo(site, owners).expect(200);
});

test('a reset link for the address that an undo took away stays dead if that address comes back', async () => {
  const site = await signedIn();
  const notice = await changeAddress(site, site, ANA, EVE);
  const { token } = await site.requestLink(EVE);
  const [{ password }] = await site.db.query('SELECT password FROM sparekey_users');
  await undo(site, notice).expect(200);
  await site.db.query('UPDATE sparekey_users SET email = ?, password = ?', [EVE, password]);
  expect(await codeOf(site.reset(token))).toBe('link-outdated');
});

test('an undo refuses the address that it gives back as the password', async () => {
  const site = await signedIn();
  const notice = await changeAddress(site, site, ANA, EVE);
  await undo(site, notice, ANA).expect(400);
  await site.signIn(EVE, PASSWORD).expect(200);
});

test('an undo does nothing for an account that is disabled while it is under way', async () => {
  const site = await signedIn();
  const notice = await changeAddress(site, site, ANA, EVE);
  beforeNext(site.instance.hasher, 'hash', () => setDisabled(site.instance, EVE, true));
  expect(await codeOf(undo(site, notice))).toBe('link-outdated');
  await setDisabled(site.instance, EVE, false);
  await undo(site, notice).expect(200);
});

test('a factor from before the change stays, though it was enrolled with no record of it', async () => {
  const site = await signedIn();
  const off = await startSite('sqlite', { ENCRYPTION_KEYS: KEY, UNDO_DAYS: '0' }, site);
  const { nextCode } = await enrol(off, ANA);
  await off.instance.close();
  const notice = await changeAddress(site, site, ANA, EVE, { otp: nextCode() });
  expect(await codeOf(undo(site, notice))).toBe('otp-required');
});

test('a passkey that an undo would remove does not stand in for its code, however old it is', async () => {
  const site = await passkeySite('sqlite');
  const own = await addPasskey(site, 'Own');
  const { nextCode } = await enrol(site, ANA);
  const theirs = await addPasskey(site, 'Theirs', { otp: nextCode() });
  await addPasskey(site, 'Another', { otp: nextCode() });
  // As when the notice was held up, so that its link outlives the passkeys' first days.
  await site.db.query('UPDATE sparekey_credentials SET created_at = 0');
  const request = requestOn(await site.open(theirs.notice.link));
  const form = { token: theirs.notice.token, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  const undoWith = (key) => codeOf(site.post('/undo', { ...form, passkey: key.get(request) }));
  expect([await undoWith(theirs), await undoWith(own)]).toEqual(['passkey-refused', 'ok']);
});

test('an undo that keeps losing to other changes gives a 503, and keeps its link', async () => {
  const site = await signedIn();
  const notice = await changeAddress(site, site, ANA, EVE);
  const losing = jest.spyOn(site.instance.users, 'setPassword').mockResolvedValue(null);
  await undo(site, notice).expect(503);
  losing.mockRestore();
  await undo(site, notice).expect(200);
});

test('a passkey’s answer for one undo link does not serve another', async () => {
  const site = await passkeySite('sqlite');
  const own = await addPasskey(site, 'Own');
  const { nextCode } = await enrol(site, ANA);
  const first = await addPasskey(site, 'First', { otp: nextCode() });
  const second = await addPasskey(site, 'Second', { otp: nextCode() });
  await site.db.query("UPDATE sparekey_credentials SET created_at = 0 WHERE name = 'Own'");
  const passkey = own.get(requestOn(await site.open(second.notice.link)));
  const form = { password1: NEW_PASSWORD, password2: NEW_PASSWORD, passkey };
  const undoBy = ({ notice }) => codeOf(site.post('/undo', { ...form, token: notice.token }));
  expect([await undoBy(first), await undoBy(second)]).toEqual(['attempt-expired', 'ok']);
});

test('of two changes that take the same place in an account’s order, the later gets a 503 and is not made', async () => {
  const site = await passkeySite('sqlite');
  await addPasskey(site);
  const passkey = createPasskey().create(await beginAdding(site));
  // As if the first change had committed just after this one looked for the last.
  jest.spyOn(site.instance.db.models.Change, 'findOne').mockResolvedValueOnce(null);
  await site.post('/passkeys/add', { name: 'Late', passkey }).expect(503);
  expect(await site.db.count('sparekey_credentials')).toBe(1);
});

test('an undo page lists only what will be undone, and its one mailbox gets one notice', async () => {
  const site = await siteWithFactor('sqlite');
  await site
    .post('/two-factor/recovery-codes', { password: PASSWORD, otp: site.nextCode() })
    .expect(200);
  await site.smtp.next(ANA);
  const { body } = await site.open(site.notice.link).accept('json').expect(200);
  expect(body.undoes).toEqual(['factor', 'sign-ins']);
  await undo(site, site.notice).expect(200);
  await site.settle();
  expect(site.smtp.unread()).toHaveLength(1);
});

test("a reset closes the intruder's undo link, though the host stores the owner's address in mixed case", async () => {
  const stored = 'Ana@example.com';
  const db = await createMigratedDatabase('sqlite');
  await db.query('CREATE TABLE members (id INTEGER PRIMARY KEY, email TEXT, password TEXT)');
  await db.query('INSERT INTO members VALUES (7, ?, ?)', [stored, hashSync(PASSWORD)]);
  const host = await startHost({ publicUrl: ORIGIN, usersTable: 'members' }, { db });
  async function addPasskeyAs(email) {
    await db.query('UPDATE members SET email = ?', [email]);
    await host.signIn(email).expect(200);
    return (await addPasskey(host, email, { email })).notice;
  }
  const [owners, intruders] = [await addPasskeyAs(stored), await addPasskeyAs(EVE)];
  await db.query('UPDATE members SET email = ?', [stored]);
  await host.reset((await host.requestLink(ANA)).token).expect(200);
  await host.open(intruders.link).expect(410);
  await host.open(owners.link).expect(200);
});

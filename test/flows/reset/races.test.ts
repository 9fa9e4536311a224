import { ANA, codeOf, siteWithAna, siteWithFactor } from '../../support/accounts';
import { changeAddress } from '../../support/changes';
import { onEachDatabase } from '../../support/databases';
import { afterNext, beforeNext } from '../../support/moments';
import { addPasskey, passkeySite } from '../../support/passkeys';
import { startSite } from '../../support/site';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const NEW = 'new@example.com';

async function welcome(site, email) {
  await site.post('/sign-up', { email }).expect(200);
  return site.smtp.next(email);
}

onEachDatabase((dialect) => {
  test('a link that expires while the password is being hashed sets none', async () => {
    const site = await siteWithAna(dialect);
    site.clock.stopAt();
    const { token } = await site.requestLink(ANA);
    beforeNext(site.instance.hasher, 'hash', () => site.clock.advance(3600));
    await site.reset(token).expect(410);
    await site.signIn(ANA, PASSWORD).expect(200);
  });
});

test('a welcome link that is replaced while the password is being hashed makes no account', async () => {
  const site = await startSite('sqlite', { RESET_COOLDOWN_SECONDS: '0' });
  const { token } = await welcome(site, ANA);
  beforeNext(site.instance.hasher, 'hash', () => welcome(site, ANA).then(site.settle));
  await site.reset(token).expect(410);
  expect(await site.db.count('sparekey_users')).toBe(0);
});

test('a welcome link makes no account at an address that has meanwhile been kept for an undo', async () => {
  const site = await siteWithAna('sqlite');
  await site.signIn(ANA).expect(200);
  const { token } = await welcome(site, NEW);
  await site.db.query('UPDATE sparekey_users SET email = ?', [NEW]);
  await site.signIn(NEW).expect(200);
  await changeAddress(site, site, NEW, ANA);
  // The change of address ends the link too, which would hide the reservation.
  await site.db.query('UPDATE sparekey_reset_tokens SET ended = NULL WHERE email = ?', [NEW]);
  expect(await codeOf(site.reset(token))).toBe('link-outdated');
  expect(await site.db.count('sparekey_users')).toBe(1);
});

test('a recovery code that is used after a reset has checked it stops that reset', async () => {
  const site = await siteWithFactor('sqlite');
  const { token } = await site.requestLink(ANA);
  const [code] = site.recoveryCodes;
  beforeNext(site.instance.hasher, 'hash', () => site.signIn(ANA, PASSWORD, code).expect(200));
  expect(await codeOf(site.reset(token, NEW_PASSWORD, code))).toBe('otp-wrong');
});

describe('a link that was just used', () => {
  async function usedLink() {
    const site = await siteWithAna('sqlite');
    site.clock.stopAt();
    const { token } = await site.requestLink(ANA);
    await site.reset(token).expect(200);
    const again = (password) =>
      site.submit('/reset-password', { token, password1: password, password2: password });
    return { site, again };
  }

  test('allows only five guesses at the password that it set', async () => {
    const { again } = await usedLink();
    for (let guess = 0; guess < 4; guess += 1) await again(`guess number ${guess}`).expect(410);
    await again(NEW_PASSWORD).expect(303);
    await again(NEW_PASSWORD).expect(410);
  });

  test('reports no success once its account is gone', async () => {
    const { site, again } = await usedLink();
    await site.db.query('DELETE FROM sparekey_users');
    await again(NEW_PASSWORD).expect(410);
  });
});

test('a link that has ended unused does not tell whether a password is the right one', async () => {
  const site = await siteWithAna('sqlite', { RESET_COOLDOWN_SECONDS: '0' });
  const { token } = await site.requestLink(ANA);
  await site.signIn(ANA).expect(200);
  const fields = { password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  await site.post('/change-password', { password: PASSWORD, ...fields }).expect(200);
  await site.submit('/reset-password', { token, ...fields }).expect(410);
});

test('a sign-in that commits while a reset removes its passkey ends too', async () => {
  const site = await passkeySite('sqlite');
  await addPasskey(site);
  const { token } = await site.requestLink(ANA);
  const { sessions, users } = site.instance;
  const [user] = await users.withAddress(ANA);
  const { session } = sessions.build(user, 'signed-in', { address: '192.0.2.1', device: '' });
  afterNext(sessions, 'endAll', (_id, transaction) => sessions.store([session], transaction));
  await site.reset(token).expect(200);
  expect(await site.db.count('sparekey_sessions')).toBe(0);
});

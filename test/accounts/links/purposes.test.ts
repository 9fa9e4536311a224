import { invite } from '../../../src/flows/operator/users';
import { fingerprint } from '../../../src/accounts/users/user';
import { ANA, siteWithAna } from '../../support/accounts';
import { changeAddress } from '../../support/changes';
import { startSite } from '../../support/site';
import { PASSWORD } from '../../support/visitor';

const NEW = 'new@example.com';

test.each([
  ['https://app.example.com/reset?from=mail', '&'],
  ['https://app.example.com/?from=mail#/reset', '?'],
])('with RESET_URL=%s, the token is joined by %s', async (RESET_URL, joint) => {
  const site = await startSite('sqlite', { RESET_URL });
  await site.post('/sign-up', { email: ANA }).expect(200);
  expect((await site.smtp.next(ANA)).link.slice(0, -128)).toBe(`${RESET_URL}${joint}token=`);
});

test('an undo link leads to our own page, whatever RESET_URL says', async () => {
  const site = await siteWithAna('sqlite', { RESET_URL: 'https://app.example.com/reset' });
  await site.signIn(ANA).expect(200);
  const { link } = await changeAddress(site, site, ANA, NEW);
  expect(link.slice(0, -128)).toBe(`${site.origin}/user/undo?token=`);
});

// The first release accepts any link that carries the account's plain fingerprint.
test('during an upgrade, the first release takes a reset link and no other for one', async () => {
  const site = await siteWithAna('sqlite');
  await site.signIn(ANA).expect(200);
  await site.requestLink(ANA);
  await site.post('/change-address', { email: NEW, password: PASSWORD }).expect(200);
  await site.smtp.next(NEW);
  const [user] = await site.instance.users.withAddress(ANA);
  expect(
    await site.db.query('SELECT purpose FROM sparekey_reset_tokens WHERE fingerprint = ?', [
      fingerprint(user),
    ]),
  ).toEqual([{ purpose: 'reset' }]);
});

test("strangers who fill the audit trail's caps hide no reset link and no invitation", async () => {
  const site = await startSite('sqlite');
  await site.signUp(ANA);
  await site.settle();
  jest.spyOn(site.instance.audit, 'hasRoomFor').mockResolvedValue(false);
  await site.db.query('DELETE FROM sparekey_audit_entries');
  await site.post('/sign-up', { email: 'made.up@example.com' }).expect(200);
  await site.requestLink(ANA);
  await invite(site.instance, NEW, null);
  await site.settle();
  expect(
    await site.db.query(
      "SELECT outcome FROM sparekey_audit_entries WHERE event = 'link-sent' ORDER BY outcome",
    ),
  ).toEqual([{ outcome: 'invite' }, { outcome: 'reset' }]);
});

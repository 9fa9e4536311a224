import { Unavailable } from '../../src/base/errors';
import { invite } from '../../src/flows/operator/users';
import { nextLink } from '../support/changes';
import { createDatabase } from '../support/databases';
import { NOTICES } from '../support/notices';
import { eventually } from '../support/machine';
import { serve } from '../support/processes';
import { providerSite, siteOnHostName } from '../support/providers';
import { startSite } from '../support/site';
import { NEW_PASSWORD, PASSWORD } from '../support/visitor';
import {
  addAuthenticator,
  ANA,
  appLink,
  atProvider,
  fill,
  leave,
  nextCode,
  nextLinkMail,
  otherSite,
  signIn,
  siteWithAna,
  submit,
  twice,
  withoutAutofill,
} from './support';

const LONG_ADDRESS = 'maximiliane.featherstonehaugh@accounts.subsidiary.example.com';

/**
 * Each tour brings a tab to one state after another, in any language, and calls
 * `look(name, status, selector)` at each. The status and the selector tell that it got there.
 */
export const PAGE_TOURS = {
  async 'signing in and asking for a link'(page, look) {
    const { origin } = await startSite('sqlite');
    await page.goto(`${origin}/user/login`);
    await look('login', 200, '#password');
    await submit(page, { email: ANA, password: 'not the password' });
    await page.click('summary');
    await look('login-refused', 401, '#problem');
    await page.goto(`${origin}/user/sign-up`);
    await look('sign-up', 200, '#email');
    await page.goto(`${origin}/user/forgot-password`);
    await look('forgot', 200, '#email');
    await submit(page, { email: 'ana' });
    await look('forgot-refused', 400, '#email-error');
    await submit(page, { email: LONG_ADDRESS });
    await look('check-mail', 200, '.address');
  },

  async 'live and dead links'(page, look) {
    const site = await siteWithAna();
    const ask = async (path, email) => {
      await page.goto(`${site.origin}/user/${path}`);
      await submit(page, { email });
      return (await nextLinkMail(site)).link;
    };
    const older = await ask('forgot-password', ANA);
    const link = await ask('forgot-password', ANA);
    await site.settle();
    await page.goto(older);
    await look('link-replaced', 410, 'a.primary');
    await page.goto(link.slice(0, -5));
    await look('link-invalid', 400, 'a.primary');
    await page.goto(link);
    await look('reset', 200, '#password1');
    await submit(page, twice('password123'));
    await look('reset-refused', 400, '#password1-error');
    await submit(page, { password1: NEW_PASSWORD, password2: PASSWORD });
    await fill(page, { password1: NEW_PASSWORD, password2: 'walnut' });
    await look('reset-retyping', 400, '#length.yes');
    await submit(page, twice());
    await look('login-after-reset', 200, '.banner.good');
    await page.goto(`${site.origin}/user/reset-password/done`);
    await look('reset-done', 200, 'a.primary');
    await page.goto(link);
    await look('link-used', 410, 'a.primary');
    await page.goto(await ask('sign-up', LONG_ADDRESS));
    await look('first-password', 200, '#password1');
    site.clock.advance(3601);
    await page.reload();
    await look('link-expired', 410, 'a.primary');
  },

  async 'the account and its second factor'(page, look) {
    const site = await siteWithAna();
    await site.signIn(ANA).expect(200);
    await signIn(page, site.origin);
    await look('account', 200, '#sign-ins li + li');
    await submit(page, { password: 'not the password', ...twice() });
    await look('account-refused', 400, '#password-error');
    await page.goto(`${site.origin}/user/two-factor`);
    await look('two-factor', 200, '.qr');
    const uri = await appLink(page);
    await submit(page, { password: PASSWORD, otp: '12345' });
    await look('two-factor-refused', 401, '#otp-error');
    await submit(page, { password: PASSWORD, otp: nextCode(site, uri) });
    await look('recovery-codes', 200, '.codes');
    await page.goto(`${site.origin}/user/two-factor`);
    await look('two-factor-on', 200, '[formaction]');
    await signIn(page, site.origin);
    await look('login-code', 401, '#otp:not([aria-invalid])');
    await submit(page, { otp: '12345' });
    await look('login-code-refused', 401, '#otp-error');
    await page.goto(`${site.origin}/user/forgot-password`);
    await submit(page, { email: ANA });
    await page.goto((await nextLinkMail(site)).link);
    await look('reset-with-code', 200, '#otp');
  },

  async 'a new address, and its undo'(page, look) {
    const site = await siteWithAna();
    await signIn(page, site.origin);
    await page.goto(`${site.origin}/user/change-address`);
    await look('change-address', 200, '#email');
    await submit(page, { email: ANA, password: PASSWORD });
    await look('change-address-refused', 400, '#email-error');
    await submit(page, { email: LONG_ADDRESS, password: PASSWORD });
    await look('address-sent', 200, '.address');
    const { link } = await nextLink(site.smtp, LONG_ADDRESS, '/confirm-address');
    await page.goto(link);
    await look('confirm-address', 200, '.address');
    await submit(page, {});
    await page.goto(link);
    await look('confirm-address-used', 410, 'a.primary');
    const notice = await nextLink(site.smtp, ANA, '/undo');
    await page.goto(notice.link);
    await look('undo', 200, '#steps');
    await submit(page, twice());
    await look('login-after-undo', 200, '.banner.good');
    await page.goto(notice.link);
    await look('undo-used', 410, 'a.primary');
  },

  async passkeys(page, look) {
    const site = await siteOnHostName('sqlite');
    await site.signUp(ANA);
    await addAuthenticator(page);
    await withoutAutofill(page);
    await signIn(page, site.origin);
    await page.goto(`${site.origin}/user/passkeys`);
    await fill(page, { name: LONG_ADDRESS, password: PASSWORD });
    await page.click('button.primary');
    await page.waitForURL(/notice=passkey-added/);
    await look('passkeys', 200, '#passkeys');
    await submit(page, { password: PASSWORD });
    await page.waitForSelector('.fault:not(:empty)');
    await look('passkey-create', 200, '[data-passkey]');
    await page.goto(`${site.origin}/user/passkeys`);
    await leave(page, () => page.click('.action'));
    await look('passkey', 200, '[formaction]');
    await page.goto((await nextLink(site.smtp, ANA, '/undo')).link);
    await look('undo-passkey', 200, '#steps');
    await page.goto(`${site.origin}/user/two-factor`);
    await submit(page, { password: PASSWORD, otp: nextCode(site, await appLink(page)) });
    await signIn(page, site.origin);
    await look('login-code-passkey', 401, '[data-passkey]');
  },

  async providers(page, look) {
    const site = await providerSite('sqlite');
    const signInAs = async (person) => {
      await page.goto(`${site.origin}/user/login/oidc`);
      await atProvider(page, person);
    };
    await site.signUp(ANA);
    await page.goto(`${site.origin}/user/login`);
    await look('login-other-ways', 200, '[data-passkey]');
    await signInAs({ sub: 'ana' });
    await look('provider-unconnected', 401, '#how');
    await page.reload();
    await look('provider-expired', 400, 'a.primary');
    await signInAs({ sub: 'max', email: LONG_ADDRESS });
    await look('provider-mailed', 200, '.address');
    await signInAs({ sub: 'max', email: LONG_ADDRESS, email_verified: true });
    await look('account-no-password', 200, '#identities');
    await page.goto(`${site.origin}/user/passkeys`);
    await look('no-password', 200, 'button.primary');
    await signIn(page, site.origin);
    await page.goto(`${site.origin}/user/providers/oidc`);
    await look('provider-connect', 200, '#password');
    await submit(page, { password: PASSWORD });
    await atProvider(page, { sub: 'ana', email: LONG_ADDRESS });
    await leave(page, () => page.click('.action'));
    await look('provider-remove', 200, '.address');
  },

  async 'sites with other settings'(page, look) {
    await page.goto(
      `${(await startSite('sqlite', { EMAIL_DELIVERY: 'off', REPLYTO_ADDRESS: LONG_ADDRESS })).origin}/user/forgot-password`,
    );
    await look('no-mail', 200, '.address');

    const closed = await startSite('sqlite', { SIGNUP: 'closed' });
    await invite(closed.instance, ANA, null);
    const { link } = await closed.smtp.next(ANA);
    closed.clock.advance(8 * 86_400);
    await page.goto(link);
    await look('invitation-expired', 410, '#invitation');
    await page.goto(`${closed.origin}/user/login?notice=nothing-changed`);
    await look('nothing-changed', 200, '.banner.bad');

    const db = await createDatabase('sqlite');
    await db.query(
      'CREATE TABLE members (id INTEGER PRIMARY KEY, email TEXT, password TEXT, login TEXT)',
    );
    const settings = {
      USERS_TABLE: 'members',
      USERS_USERNAME_COLUMN: 'login',
      PASSWORD_FORMAT: 'bcrypt',
    };
    await page.goto(`${(await startSite('sqlite', settings, { db })).origin}/user/forgot-password`);
    await look('forgot-username', 200, '#email[type=text]');
    await submit(page, { email: 'ana' });
    await look('check-mail-username', 200, '.address');
  },

  async 'refusals and faults'(page, look) {
    const site = await startSite('sqlite', { IP_LIMIT_PER_MINUTE: '1' }, { worker: false });
    const forgot = `${site.origin}/user/forgot-password`;
    site.clock.stopAt();
    await page.goto(`${site.origin}/nowhere`);
    await look('404', 404, 'a.primary');
    await page.goto(await otherSite(`<form method="post" action="${forgot}"><button>Go</button>`));
    await leave(page, () => page.click('button'));
    await look('403', 403, 'a.primary');
    await site.forgot(ANA).expect(200);
    await page.goto(forgot);
    await submit(page, { email: ANA });
    await look('429', 429, '#problem');

    const find = jest.spyOn(site.instance.sessions, 'find');
    find.mockRejectedValueOnce(new Error('A fault'));
    await page.goto(`${site.origin}/user/account`);
    await look('500', 500, 'a.primary');
    const outage = new Unavailable('An outage');
    find.mockRejectedValueOnce(outage);
    await page.reload();
    await look('503', 503, 'a.primary');
    jest.spyOn(site.instance, 'ready').mockRejectedValueOnce(outage);
    await page.goto(forgot);
    await submit(page, { email: ANA });
    await look('503-form', 503, '#problem');
  },

  async 'the local inbox'(page, look) {
    const origin = `http://localhost:${(await serve()).port}`;
    await page.goto(`${origin}/inbox`);
    await look('inbox-empty', 200, 'a[href="/inbox"]');
    await page.goto(`${origin}/user/sign-up`);
    await submit(page, { email: ANA });
    await look('check-mail-local', 200, 'a.primary');
    await leave(page, () => page.click('a.primary'));
    await eventually(() => page.reload().then(() => page.locator('.letter').count()), 'the mail');
    await look('inbox', 200, '.letter');
  },
};

/** Every mail as it arrives over SMTP. */
export async function mailTour(page, look, locale = 'en') {
  const site = await startSite('sqlite');
  const url = `${site.origin}/user/forgot-password`;
  const link = {
    url: `${site.origin}/user/reset-password?token=${'5e'.repeat(64)}`,
    seconds: 3600,
  };
  const values = { address: LONG_ADDRESS, before: 'Laptop', name: `Acme (${LONG_ADDRESS})` };
  const credentials = {
    removed: [{ kind: 'provider', name: values.name }],
    kept: ['Laptop', 'Phone'].map((name) => ({ kind: 'passkey', name })),
  };
  for (const mail of [
    ...['reset', 'welcome', 'invite', 'address'].map((name) => ({ name, ...link })),
    { name: 'taken', url },
    { name: 'address-taken', url },
    { name: 'two-factor-on', ...link, at: Date.now() },
    ...NOTICES.map((name) => ({ name, url, at: Date.now(), values })),
    { name: 'password-changed', url, at: Date.now(), credentials },
  ]) {
    await site.instance.mailer.send({ ...mail, locale, to: LONG_ADDRESS });
    await page.goto(await otherSite((await site.smtp.next()).html));
    await look(`mail-${mail.name}`, 200, `a[href="${mail.url}"]`);
  }
}

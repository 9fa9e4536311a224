import { throttleAttempts } from '../../../src/accounts/links/mail-throttle';
import { setDisabled } from '../../../src/flows/operator/accounts';
import { ANA, codeOf, siteWithAna } from '../../support/accounts';
import { startSite } from '../../support/site';
import { refusal } from '../../support/smtp';

/** A site with a stopped clock, where `ask` requests a reset and gives the number of mails that this brought. */
async function stoppedSite(settings = {}) {
  const site = await siteWithAna('sqlite', settings);
  await site.settle();
  site.clock.stopAt();
  const mailsAfter = async (seconds) => {
    const before = site.smtp.mails.length;
    site.clock.advance(seconds);
    await site.settle();
    return site.smtp.mails.length - before;
  };
  const ask = async () => {
    const before = site.smtp.mails.length;
    await site.forgot(ANA).expect(200);
    await site.settle();
    return site.smtp.mails.length - before;
  };
  return { ...site, ask, mailsAfter };
}

test('the cooldown ends to the second', async () => {
  const site = await stoppedSite();
  expect(await site.ask()).toBe(1);
  site.clock.advance(59);
  expect(await site.ask()).toBe(0);
  site.clock.advance(1);
  expect(await site.ask()).toBe(1);
});

test('with no cooldown, each request gets its mail', async () => {
  const site = await stoppedSite({ RESET_COOLDOWN_SECONDS: '0' });
  expect([await site.ask(), await site.ask()]).toEqual([1, 1]);
});

test('the hourly limit forgets mails after an hour, and a request that it refused is not answered later', async () => {
  const site = await stoppedSite({ RESET_LIMIT_PER_HOUR: '1', RESET_TOKEN_TTL_SECONDS: '7200' });
  expect(await site.ask()).toBe(1);
  site.clock.advance(3599);
  expect([await site.ask(), await site.db.count('sparekey_jobs')]).toEqual([0, 0]);
  site.clock.advance(1);
  expect(await site.ask()).toBe(1);
});

test('requests that piled up while no worker ran are answered by one mail', async () => {
  const first = await siteWithAna('sqlite');
  await first.instance.worker.stop();
  for (let turn = 0; turn < 3; turn += 1) {
    await first.forgot(ANA).expect(200);
    first.clock.advance(120);
  }
  const second = await startSite('sqlite', {}, first);
  await second.settle();
  expect(second.smtp.unread()).toHaveLength(1);
});

test('a link that the host has outdated does not count as a live one, so its owner gets another', async () => {
  const site = await stoppedSite({ RESET_LIMIT_PER_HOUR: '1' });
  await site.ask();
  await site.db.query("UPDATE sparekey_users SET password = 'theirs'");
  expect([await site.ask(), await site.mailsAfter(60)]).toEqual([0, 1]);
  expect(await codeOf(site.reset(site.smtp.mails.at(-1).token))).toBe('ok');
});

test('after a mail was refused for good, a request past the cooldown is tried again', async () => {
  const site = await stoppedSite();
  site.smtp.onRecipient = () => Promise.reject(refusal(550, '5.1.1 No such user'));
  await site.ask();
  site.smtp.onRecipient = () => undefined;
  site.clock.advance(59);
  expect(await site.ask()).toBe(0);
  site.clock.advance(1);
  expect(await site.ask()).toBe(1);
});

test('a request that was waiting when the owner used a link is dropped', async () => {
  const site = await stoppedSite();
  await site.ask();
  const { token } = site.smtp.mails.at(-1);
  site.clock.advance(60);
  await site.instance.worker.stop();
  await site.forgot(ANA).expect(200);
  site.clock.advance(1);
  await site.reset(token).expect(200);
  const second = await startSite('sqlite', {}, site);
  await second.settle();
  expect(site.smtp.mails.at(-2).token).toBe(token);
  expect(site.smtp.mails.at(-1).token).toBeNull();
});

test('a link that has been ended does not count as a live one, though the password is the same', async () => {
  const site = await stoppedSite({ RESET_LIMIT_PER_HOUR: '1' });
  await site.ask();
  for (const disabled of [true, false]) await setDisabled(site.instance, ANA, disabled);
  await site.settle();
  expect([await site.ask(), await site.mailsAfter(60)]).toEqual([0, 1]);
  expect(await codeOf(site.reset(site.smtp.mails.at(-1).token))).toBe('ok');
});

describe('while another job’s mail to the address is failing, a request', () => {
  const NOW = 10_000_000;
  const config = { resetCooldownSeconds: 60, resetLimitPerHour: 3 };
  const ago = (seconds) => NOW - seconds * 1000;

  test.each([
    ['takes over from a job that waits for its retry', {}, {}, [], 'send'],
    [
      'is skipped in the same burst as a job that is retried soon',
      {},
      { createdAt: ago(59) },
      [],
      'skip',
    ],
    [
      'takes over in the same burst if that retry is far off',
      {},
      { createdAt: ago(59), runAt: ago(-61) },
      [],
      'send',
    ],
    ['waits for a mail that is on its way', {}, { lease: 'held' }, [], NOW + 200],
    [
      'takes over from a job whose lease has run out',
      {},
      { lease: 'held', runAt: ago(1) },
      [],
      'send',
    ],
    ['ends if it was itself taken over', { lastError: '451' }, {}, ['mine'], 'skip'],
    ['goes on if it failed before it made a link', { lastError: 'down' }, {}, [], 'send'],
    ['is skipped once the hour’s attempts are used up', {}, {}, ['a', 'b'], 'skip'],
    ['does not count its own attempt against the hour', {}, {}, ['a', 'mine'], 'send'],
    [
      'is skipped at the hour’s limit even if that job was given up',
      {},
      { runAt: null },
      ['a', 'b'],
      'skip',
    ],
  ])('%s', (_, mine, theirs, earlier, verdict) => {
    const job = { id: 'mine', createdAt: NOW, lastError: null, ...mine };
    const rival = { id: 'rival', createdAt: ago(120), runAt: ago(-30), lease: null, ...theirs };
    const attempts = [...earlier, 'rival'].map((jobId) => ({ jobId, createdAt: ago(100) }));
    expect(throttleAttempts({ config, clock: () => NOW }, job, rival, attempts)).toBe(verdict);
  });
});

test('an address’s links are judged oldest first, in whatever order the database gives them', async () => {
  const site = await stoppedSite();
  const { ResetToken } = site.instance.db.rows;
  const having = ResetToken.having.bind(ResetToken);
  jest
    .spyOn(ResetToken, 'having')
    .mockImplementation(async (...given) =>
      (await having(...given)).toSorted((a, b) => b.serial - a.serial),
    );
  expect(await site.ask()).toBe(1);
  site.clock.advance(60);
  expect([await site.ask(), await site.ask()]).toEqual([1, 0]);
});

test('a stranger’s sign-up, whose mail has no link, does not pass for the owner’s live link', async () => {
  const site = await stoppedSite({ RESET_LIMIT_PER_HOUR: '1', RESET_TOKEN_TTL_SECONDS: '600' });
  expect(await site.ask()).toBe(1);
  site.clock.advance(600);
  await site.post('/sign-up', { email: ANA }).expect(200);
  await site.settle();
  site.clock.advance(1);
  expect(await site.ask()).toBe(1);
  await site.reset(site.smtp.mails.at(-1).token).expect(200);
});

test('a request is answered though an earlier one’s job was deleted with its mail undelivered', async () => {
  const site = await stoppedSite();
  expect(await site.ask()).toBe(1);
  site.clock.advance(60);
  site.smtp.onRecipient = () => Promise.reject(refusal(451, 'Try again later'));
  expect(await site.ask()).toBe(0);
  await site.db.query('DELETE FROM sparekey_jobs');
  site.smtp.onRecipient = () => undefined;
  site.clock.advance(60);
  expect(await site.ask()).toBe(1);
});

test('a stranger’s sign-up, whose mail is being retried, does not hold back the owner’s reset', async () => {
  const site = await stoppedSite();
  site.clock.advance(60);
  site.smtp.onRecipient = () => Promise.reject(refusal(451, 'Try again later'));
  await site.post('/sign-up', { email: ANA }).expect(200);
  await site.settle();
  site.smtp.onRecipient = () => undefined;
  expect(await site.ask()).toBe(1);
  await site.reset(site.smtp.mails.at(-1).token).expect(200);
});

test('a throttled sign-up of an address with no account adds no audit entry', async () => {
  const site = await startSite('sqlite');
  for (let turn = 0; turn < 2; turn += 1) {
    await site.post('/sign-up', { email: ANA }).expect(200);
    await site.settle();
  }
  expect(await site.db.query('SELECT event FROM sparekey_audit_entries')).toEqual([
    { event: 'link-sent' },
  ]);
});

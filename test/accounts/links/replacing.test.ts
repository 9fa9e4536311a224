import { ANA, codeOf, enrol, siteWithAna } from '../../support/accounts';
import { nextLink, undo } from '../../support/changes';
import { afterwards, eventually } from '../../support/machine';
import { afterNext, beforeNext } from '../../support/moments';
import { KEY, startSite } from '../../support/site';
import { refusal } from '../../support/smtp';
import { PASSWORD } from '../../support/visitor';

const [NEW, BO] = ['new@example.com', 'bo@example.com'];
const NO_COOLDOWN = { RESET_COOLDOWN_SECONDS: '0' };

/** The server takes the next mail, but the connection breaks before it says so. */
function loseNextAnswer({ smtp }) {
  smtp.onMessage = () => {
    smtp.onMessage = () => undefined;
    for (const connection of smtp.server.connections) connection.close();
  };
}

/** The server keeps the next mail waiting. `arrived` gives that mail, and `accept` lets it in. */
function holdNextMail({ smtp }) {
  let mail, accept;
  const accepted = new Promise((resolve) => (accept = resolve));
  afterwards(accept);
  smtp.onMessage = (given) => {
    smtp.onMessage = () => undefined;
    mail = given;
    return accepted;
  };
  return { arrived: () => eventually(() => mail), accept };
}

async function askForAddress(site, visitor) {
  await visitor.post('/change-address', { email: NEW, password: PASSWORD }).expect(200);
  const mail = await nextLink(site.smtp, NEW, '/confirm-address');
  await site.settle();
  return mail;
}

const failedJobs = (site) => site.db.count('sparekey_jobs WHERE last_error IS NOT NULL');

test("a link for a new address ends that account's older one, and neither another account's nor a welcome link", async () => {
  const site = await siteWithAna('sqlite', NO_COOLDOWN);
  const bo = site.visitor();
  await bo.signUp(BO);
  await Promise.all([site.signIn(ANA).expect(200), bo.signIn(BO).expect(200)]);
  await site.post('/sign-up', { email: NEW }).expect(200);
  const welcome = await site.smtp.next(NEW);
  const mails = [];
  for (const visitor of [site, bo, site]) mails.push(await askForAddress(site, visitor));
  await site.open(welcome.link).expect(200);
  await site.post('/sign-up', { email: NEW }).expect(200);
  await site.settle();

  await site.open(mails[0].link).expect(410);
  for (const { link } of mails.slice(1)) await site.open(link).expect(200);
});

test('an undo link still works after its mail was sent a second time', async () => {
  const site = await siteWithAna('sqlite', { ENCRYPTION_KEYS: KEY });
  await site.settle();
  loseNextAnswer(site);
  const { notice } = await enrol(site, ANA);
  await eventually(() => failedJobs(site));
  site.clock.advance(2);
  expect((await site.smtp.next(ANA)).token).not.toBe(notice.token);
  await site.settle();
  await undo(site, notice).expect(200);
});

test('a link whose mail may have arrived works, and once it is used no second one is sent', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  site.clock.stopAt();
  loseNextAnswer(site);
  const { token } = await site.requestLink(ANA);
  await eventually(() => failedJobs(site));
  await site.reset(token).expect(200);
  site.clock.advance(120);
  await site.settle();
  expect(site.smtp.unread().map((mail) => mail.token)).toEqual([null]);
});

test('a link whose mail the server read and refused is dead, and its retries do not pile up', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  site.clock.stopAt();
  const tokens = [];
  site.smtp.onMessage = ({ token }) => {
    tokens.push(token);
    throw refusal(451, 'Try again later');
  };
  await site.forgot(ANA).expect(200);
  for (let attempt = 0; attempt < 3; attempt += 1) {
    site.clock.advance(60);
    await site.settle();
  }
  expect(tokens.length).toBeGreaterThan(2);
  for (const token of tokens) expect(await codeOf(site.reset(token))).toBe('link-invalid');
  expect(await site.db.count("sparekey_reset_tokens WHERE purpose = 'reset'")).toBe(1);
});

test('of two instances that make a link for one address at once, one mails it and neither fails', async () => {
  const first = await siteWithAna('sqlite');
  await first.settle();
  const second = await startSite('sqlite', {}, { ...first, worker: false });
  beforeNext(first.instance.links, 'mint', async () => {
    await second.forgot(ANA).expect(200);
    await second.instance.worker.runDue();
  });
  const { link } = await first.requestLink(ANA);
  await first.settle();
  expect([first.smtp.unread(), await first.db.count('sparekey_jobs')]).toEqual([[], 0]);
  expect(first.log.lines.filter(({ level }) => level !== 'info')).toEqual([]);
  await first.open(link).expect(200);
});

test('a mail waits for the one that is on its way, so the last to arrive holds the live link', async () => {
  const site = await siteWithAna('sqlite', NO_COOLDOWN);
  await site.settle();
  const slow = holdNextMail(site);
  await site.forgot(ANA).expect(200);
  await slow.arrived();
  const outcomes = [];
  site.instance.events.on('job', (_kind, outcome) => outcomes.push(outcome));
  await site.forgot(ANA).expect(200);
  await eventually(() => outcomes.length > 0);
  expect(outcomes[0]).toBe('postponed');
  slow.accept();
  const mails = [await site.smtp.next(ANA), await site.smtp.next(ANA)];
  await site.settle();
  expect(await codeOf(site.reset(mails[0].token))).toBe('link-replaced');
  await site.reset(mails[1].token).expect(200);
});

test('the cooldown holds for a request that is judged just as the earlier mail is accepted', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  const slow = holdNextMail(site);
  await site.forgot(ANA).expect(200);
  await slow.arrived();
  afterNext(site.instance.links, 'history', async () => {
    slow.accept();
    await eventually(async () => (await site.db.count('sparekey_jobs')) === 1);
  });
  await site.forgot(ANA).expect(200);
  await site.settle();
  expect([site.smtp.unread().length, await site.db.count('sparekey_jobs')]).toEqual([1, 0]);
  await site.open(site.smtp.unread()[0].link).expect(200);
});

test('a link whose mail may have arrived outlives a second attempt that is refused', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  site.clock.stopAt();
  loseNextAnswer(site);
  const { token } = await site.requestLink(ANA);
  await eventually(() => failedJobs(site));
  site.smtp.onRecipient = () => Promise.reject(refusal(451, 'Try again later'));
  site.clock.advance(2);
  await eventually(() => site.db.count("sparekey_jobs WHERE last_error LIKE '%451%'"));
  await site.reset(token).expect(200);
});

test('a link that cannot be stored shows as a failed attempt, and is mailed later', async () => {
  const site = await siteWithAna('sqlite');
  await site.settle();
  site.clock.stopAt();
  await site.db.query(
    "CREATE TRIGGER broken BEFORE INSERT ON sparekey_reset_tokens BEGIN SELECT json('{'); END",
  );
  await site.forgot(ANA).expect(200);
  await eventually(() => failedJobs(site));
  await site.db.query('DROP TRIGGER broken');
  site.clock.advance(2);
  await site.reset((await site.smtp.next(ANA)).token).expect(200);
});

test('a welcome link offers no form once its address has an account', async () => {
  const site = await startSite('sqlite');
  await site.post('/sign-up', { email: ANA }).expect(200);
  const { link } = await site.smtp.next(ANA);
  await site.db.query('INSERT INTO sparekey_users (email, created_at) VALUES (?, 0)', [ANA]);
  await site.open(link).expect(410);
});

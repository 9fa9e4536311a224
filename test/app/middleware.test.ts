import { Writable } from 'node:stream';
import { hashSync } from '@node-rs/argon2';
import winston from 'winston';
import { createSparekey, sparekey } from '../../src';
import { createRouter, mayBeOurs, routesOf } from '../../src/app/flows';
import { Pipeline } from '../../src/web/pipeline';
import { ANA, codeOf, enrol } from '../support/accounts';
import { createDatabase, onEachDatabase } from '../support/databases';
import { startHost } from '../support/host';
import { afterwards, eventually } from '../support/machine';
import { createLog, KEY, startSite } from '../support/site';
import { NEW_PASSWORD, PASSWORD } from '../support/visitor';

const BO = 'bo@example.com';

async function membersTable(dialect = 'sqlite', db = undefined) {
  db ??= await createDatabase(dialect);
  await db.query(
    'CREATE TABLE members (id INTEGER PRIMARY KEY, email VARCHAR(99), password VARCHAR(255), login VARCHAR(40))',
  );
  const hash = hashSync(PASSWORD);
  await db.query(
    `INSERT INTO members VALUES (1, '${ANA}', '${hash}', 'Ana<b>_1'), (2, '${BO}', '${hash}', 'bo@old.example'), (3, 'cy@example.com', NULL, 'cy')`,
  );
  return db;
}

onEachDatabase((dialect) => {
  test('sparekey() needs no await: it migrates by itself, holds its own first request, and logs nothing', async () => {
    const host = await startHost({}, { dialect });
    await host.signUp(ANA);
    host.app.get('/orders', host.sparekey.requireUser, (_req, res) =>
      res.json(res.locals.sparekeyUser),
    );
    await host.agent.get('/orders').expect(303);
    await host.signIn(ANA).expect(200);
    await host.agent.get('/orders').expect(200, { id: '1', email: ANA });
    expect(host.log.lines.filter(({ level }) => level !== 'info')).toEqual([]);
  });

  test('the forgot form takes a username, reminds the owner of it, hides the address, and has one throttle for both', async () => {
    const host = await startHost(
      { usersTable: 'members', usersUsernameColumn: 'login' },
      { db: await membersTable(dialect) },
    );
    await host.get('/forgot-password').expect(200, /Email address or username.*type="text"/);
    const page = async (email) =>
      (await host.submit('/forgot-password', { email }).expect(200)).text;
    expect((await page(' ana<B>_1')).replaceAll('ana&lt;B&gt;_1', '')).toBe(
      (await page('nobody')).replaceAll('nobody', ''),
    );
    const mail = await host.smtp.next(ANA);
    expect([mail.text, mail.html]).toEqual([
      expect.stringContaining('Your username is Ana<b>_1.'),
      expect.stringContaining('Ana&lt;b&gt;_1'),
    ]);

    for (const typed of [ANA, 'Ana<b>_1', 'ana<b>%', 'c_', 'bo@old.example'])
      await host.forgot(typed).expect(200);
    await host.settle();
    expect(host.smtp.unread().map(({ recipient }) => recipient)).toEqual([BO]);
    for (const typed of [' ', 'a\u0007b', 'a'.repeat(256)])
      expect(await codeOf(host.forgot(typed))).toBe('username-invalid');
    await host.reset(mail.token).expect(200);
  });

  test('an admin page can send links and invitations, end sign-ins, and erase a deleted user', async () => {
    const host = await startHost(
      { usersTable: 'members', encryptionKeys: KEY },
      { db: await membersTable(dialect) },
    );
    const { users } = host.sparekey;
    await users.invite('cy@example.com');
    await host.reset((await host.smtp.next('cy@example.com')).token).expect(200);
    await host.smtp.next('cy@example.com');
    await expect(users.sendResetLink('nobody@example.com')).rejects.toThrow(
      /no account for nobody@example.com in the table "members" of /,
    );
    await host.reset(new URL(await users.link(BO)).searchParams.get('token')).expect(200);
    await host.smtp.next(BO);

    await enrol(host, ANA);
    await users.sendResetLink(ANA);
    await host.open((await host.smtp.next(ANA)).link).expect(200);
    expect(await users.signOut(ANA)).toBe(1);
    await host.settle();
    await host.db.query('DELETE FROM members WHERE id = 1');
    expect(await users.forget(1)).toBeGreaterThan(10);
    expect(await host.db.dump()).not.toContain(ANA);
    for (const table of ['second_factors', 'recovery_codes', 'changes'])
      expect(await host.db.count(`sparekey_${table}`)).toBe(0);
    expect(await host.db.count("sparekey_audit_entries WHERE user_id = '2'")).toBe(2);
  });
});

test("a start that fails is loud, leaves the host's routes alone, and mends itself", async () => {
  const host = await startHost({ usersTable: 'members' });
  host.app.get('/user/profile', (_req, res) => res.send('theirs'));
  await expect(host.sparekey.ready).rejects.toThrow('There is no table "members"');
  await host.get('/profile').expect(200, 'theirs');
  await host.forgot(ANA).expect(503, /unavailable/);
  expect(host.log.lines).toEqual([
    { level: 'error', message: expect.stringMatching(/could not start.*no table "members"/) },
  ]);
  await membersTable('sqlite', host.db);
  await eventually(async () => (await host.forgot(ANA)).status === 200);
  await host.sparekey.ready;
});

test('options that will not do throw at once', () => {
  expect(() => sparekey({ publicUrl: 'https://example.com' })).toThrow(
    'either databaseUrl or sequelize',
  );
});

test('every route is among those that are held until the start has ended', async () => {
  const { instance } = await startSite('sqlite', { PUBLIC_URL: 'http://localhost' });
  const routes = routesOf(createRouter(new Pipeline(instance), instance.flows));
  expect(routes).toContain('/confirm-address');
  expect(routes.filter((route) => !mayBeOurs(instance.config, route))).toEqual([]);
});

test('a winston logger gets the message first', async () => {
  let printed = '';
  const stream = new Writable({ write: (line, _encoding, done) => ((printed += line), done()) });
  const logger = winston.createLogger({
    format: winston.format.simple(),
    transports: [new winston.transports.Stream({ stream })],
  });
  await (await startHost({ logger })).get('/login').expect(200);
  await eventually(() => printed);
  expect(printed).toMatch(/^info: request {.*"route":"\/login"/);
});

test('with no worker, runJobs does the work that is due before it resolves, on both forms', async () => {
  const onPasswordReset = jest.fn();
  const host = await startHost(
    { usersTable: 'members', worker: false, onPasswordReset },
    { db: await membersTable() },
  );
  for (const email of [ANA, ANA, BO]) await host.forgot(email).expect(200);
  await host.sparekey.runJobs();
  expect(host.smtp.mails.map(({ recipient }) => recipient).sort()).toEqual([ANA, BO]);
  await host.reset(host.smtp.mails[0].token, NEW_PASSWORD).expect(200);

  const options = {
    domain: 'example.com',
    databaseUrl: host.db.url,
    emailHost: '127.0.0.1',
    emailPort: host.smtp.port,
    logger: createLog(),
  };
  const other = await createSparekey({
    ...options,
    usersTable: 'members',
    worker: false,
    onPasswordReset,
  });
  afterwards(other.close);
  await other.runJobs();
  expect([
    host.smtp.mails.length,
    onPasswordReset.mock.calls.length,
    await host.db.count('sparekey_jobs'),
  ]).toEqual([3, 1, 0]);
});

test('an allowed origin passes, matched exactly, with CORS on our routes alone, and links lead to its page', async () => {
  const Origin = 'https://app.example.com';
  const host = await startHost({ allowedOrigins: [`${Origin}/`], resetUrl: `${Origin}/#/reset` });
  host.app.all('/user/profile', (_req, res) => res.send('theirs'));
  const front = host.visitor({ Origin, 'Sec-Fetch-Site': 'cross-site' });
  const preflight = (path, headers = {}) =>
    front.agent
      .options(`/user${path}`)
      .set({ 'Access-Control-Request-Headers': 'content-type', ...headers });
  await preflight('/sign-up')
    .expect(204)
    .expect('Access-Control-Allow-Origin', Origin)
    .expect('Access-Control-Allow-Headers', 'content-type');
  expect((await preflight('/profile').expect(200)).headers).not.toHaveProperty(
    'access-control-allow-origin',
  );

  await front
    .post('/sign-up', { email: ANA })
    .expect(200)
    .expect('Access-Control-Allow-Origin', Origin)
    .expect('Vary', /Origin/);
  const [, token] = /^https:\/\/app\.example\.com\/#\/reset\?token=(\w{128})$/.exec(
    (await host.smtp.next(ANA)).link,
  );
  await front.get(`/reset-password?token=${token}`).accept('json').expect(200, { status: 'ok' });
  for (const other of [
    'http://app.example.com',
    `${Origin}:8443`,
    `${Origin}.evil.example`,
    'https://x.app.example.com',
    'null',
  ]) {
    const { status, headers } = await host
      .visitor({ Origin: other, 'Sec-Fetch-Site': 'cross-site' })
      .reset(token);
    expect([other, status, headers['access-control-allow-origin']]).toEqual([
      other,
      403,
      undefined,
    ]);
  }
  await front.reset(token).expect(200);
});

test('a forgot form that takes usernames still takes addresses, and prefers them', async () => {
  const db = await membersTable();
  await db.query('UPDATE members SET login = ? WHERE id = 2', [ANA]);
  const host = await startHost({ usersTable: 'members', usersUsernameColumn: 'login' }, { db });
  await host.forgot(ANA).expect(200);
  await host.settle();
  expect(host.smtp.mails.map(({ recipient }) => recipient)).toEqual([ANA]);
});

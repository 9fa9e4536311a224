import { createHash } from 'node:crypto';
import express5 from 'express';
import express4 from 'express4';
import { createTransport } from 'nodemailer';
import { DataTypes, Sequelize } from 'sequelize';
import { createSparekey } from '../../src';
import { createSqliteDriver } from '../../src/db/dialects/sqlite-driver';
import { ANA, codeOf, statuses, times } from '../support/accounts';
import { createDatabase, onEachDatabase, onEachServer } from '../support/databases';
import { afterwards, eventually } from '../support/machine';
import { sparekey } from '../support/processes';
import { createClock, createLog, listen } from '../support/site';
import { startSmtp } from '../support/smtp';
import { createVisitor, NEW_PASSWORD, PASSWORD } from '../support/visitor';

/** A host app. `build` adds its routes and mounts the router. */
async function startHost(
  options = {},
  {
    express = express5,
    build = (app, { router }) => app.use('/user', router),
    base,
    db,
    smtp,
  } = {},
) {
  db ??= await createDatabase('sqlite');
  smtp ??= await startSmtp();
  const { server, origin } = await listen();
  const log = createLog();
  const sparekey = await createSparekey({
    publicUrl: origin,
    logger: log,
    ...(!options.sequelize && { databaseUrl: db.url }),
    ...(!options.transport && { emailHost: '127.0.0.1', emailPort: smtp.port }),
    ...options,
  });
  afterwards(sparekey.close);
  const app = express();
  build(app, sparekey);
  server.on('request', app);
  const visitor = (headers) => createVisitor(origin, smtp, { base, headers });
  return { ...visitor(), visitor, sparekey, db, smtp, log, origin };
}

describe.each([
  ['Express 4', express4],
  ['Express 5', express5],
])('in %s', (_, express) => {
  test.each([
    ['no body parser', []],
    ['its own body parsers', [express.json(), express.urlencoded({ extended: true })]],
    ['a raw body parser', [express.raw({ type: '*/*' })]],
  ])('the flow runs under any path in a host with %s', async (_, parsers) => {
    const build = (app, { router }) =>
      app.use([...parsers, express.Router().use('/my/auth', router)]);
    const host = await startHost({ mountPath: '/my/auth' }, { express, build, base: '/my/auth' });
    await host.signUp(ANA);
    const { link, token } = await host.requestLink(ANA);
    const { text } = await host.open(link).expect(200, /action="\/my\/auth\/reset-password"/);
    await host
      .open(/href="([^"]+css[^"]+)"/.exec(text)[1])
      .expect(200)
      .expect('Content-Type', /text\/css/);
    await host
      .submit('/reset-password', { token, password1: NEW_PASSWORD, password2: NEW_PASSWORD })
      .expect(303);
    await host.signIn(ANA, NEW_PASSWORD).expect(200);
    await host.submit('/forgot-password', 'email[a]=b').expect(400);
    await host.forgot('a'.repeat(17_000)).expect(413);
  });

  test('the host is left alone', async () => {
    const outside = () =>
      JSON.stringify([
        process.env,
        process.listenerCount('SIGTERM'),
        process.listenerCount('SIGINT'),
      ]);
    const before = outside();
    const seen = [];
    let settings;
    const host = await startHost(
      {},
      {
        express,
        build(app, { router }) {
          app.set('view engine', 'other').set('views', '/nowhere').set('json spaces', 8);
          settings = [JSON.stringify(app.settings), () => JSON.stringify(app.settings)];
          app.use((req, res, next) => {
            Object.assign(req, { session: Object.freeze({ id: 1 }), user: 'theirs' });
            res.on('finish', () => seen.push([req.session, req.user]));
            next();
          });
          app.use('/user/broken', () => {
            throw new Error('their error');
          });
          app.use(router);
          app.post('/user/profile', express.text({ limit: '1mb' }), (req, res) =>
            res.send(`${req.body.length}`),
          );
          app.use((error, req, res, next) =>
            res.headersSent ? next(error) : res.status(418).send(error.message),
          );
        },
      },
    );
    await host.signUp(ANA);
    expect((await host.signIn(ANA)).text).toBe('{"status":"ok"}');
    await host.get('/account').expect(200);

    const { headers } = await host.agent
      .post('/user/profile')
      .type('text')
      .set('Sec-Fetch-Site', 'cross-site')
      .send('x'.repeat(20_000))
      .expect(200, '20000');
    expect(Object.keys(headers).filter((name) => /policy|cache|^x-(?!powered)/.test(name))).toEqual(
      [],
    );
    await host.get('/broken').expect(418, 'their error');
    await host.agent.get('/healthz').expect(404);
    expect(new Set(seen.map((each) => JSON.stringify(each)))).toEqual(
      new Set(['[{"id":1},"theirs"]']),
    );
    expect([outside(), settings[1]()]).toEqual([before, settings[0]]);
  });

  test("requireUser guards a route and returns the user to it, behind a proxy's sub-path", async () => {
    const build = (app, { router, requireUser }) =>
      app
        .use('/user', router)
        .get(['/orders', '/shop/orders'], requireUser, (req, res) =>
          res.json(res.locals.sparekeyUser),
        );
    const host = await startHost({ publicUrl: 'http://localhost/shop' }, { express, build });
    await host.signUp(ANA);
    expect(host.smtp.mails[0].link).toMatch(/^http:\/\/localhost\/shop\/user\/reset-password/);
    await host.agent
      .get('/orders')
      .accept('json')
      .expect(401, /sign-in-required/);
    const { headers } = await host.agent.get('/orders?page=2').expect(303);
    const login = new URL(headers.location, host.origin);
    expect(login.pathname).toBe('/shop/user/login');
    // A proxy may also leave its sub-path on.
    await host.agent.get('/shop/orders?page=2').expect('Location', headers.location);
    await host
      .submit('/login', { email: ANA, password: PASSWORD, next: login.searchParams.get('next') })
      .expect('Location', '/shop/orders?page=2');
    const allowed = await host.agent.get('/orders').expect(200, { id: '1', email: ANA });
    expect(allowed.headers['content-security-policy']).toBeUndefined();
  });

  test("clients are told apart by the host's trust proxy", async () => {
    const host = await startHost(
      { ipLimitPerMinute: 1 },
      { express, build: (app, { router }) => app.set('trust proxy', 1).use(router) },
    );
    const ask = (address) => host.visitor({ 'X-Forwarded-For': address }).forgot(ANA);
    expect([
      await codeOf(ask('192.0.2.1:1000')),
      await codeOf(ask('192.0.2.2')),
      await codeOf(ask('192.0.2.1:2000')),
    ]).toEqual(['ok', 'ok', 'throttled']);
  });
});

test('mounted at a path that it was not told of, it says so rather than mail dead links', async () => {
  const host = await startHost(
    {},
    { base: '/auth', build: (app, { router }) => app.use('/auth', router) },
  );
  await host.forgot(ANA).expect(500, /Pass mountPath: &#39;\/auth&#39;/);
});

onEachDatabase((dialect) => {
  test("the host's Sequelize and transport are used, left open, and see nothing of ours", async () => {
    const [db, smtp] = [await createDatabase(dialect), await startSmtp()];
    const [logging, hook] = [jest.fn(), jest.fn()];
    const driver =
      dialect === 'sqlite'
        ? {
            dialect,
            storage: db.file,
            dialectModule: createSqliteDriver(db.file, true),
            foreignKeys: false,
          }
        : { timezone: '+05:30', pool: { max: 1 }, dialectOptions: { bigNumberStrings: true } };
    const options = { ...driver, logging, define: { paranoid: true }, query: { raw: true } };
    const sequelize =
      dialect === 'sqlite' ? new Sequelize(options) : new Sequelize(db.url, options);
    afterwards(() => sequelize.close());
    const User = sequelize.define('User', { email: DataTypes.STRING, password: DataTypes.STRING });
    await sequelize.sync();
    await User.bulkCreate([{ email: ANA }]);
    for (const name of [
      'beforeFind',
      'beforeUpdate',
      'beforeBulkUpdate',
      'beforeBulkCreate',
      'beforeValidate',
    ])
      sequelize.addHook(name, hook);
    logging.mockClear();
    const transport = createTransport({ pool: true, host: '127.0.0.1', port: smtp.port });
    afterwards(() => transport.close());

    const host = await startHost(
      {
        sequelize,
        transport,
        usersTable: 'Users',
        usersWhere: `${sequelize.getQueryInterface().quoteIdentifier('deletedAt')} IS NULL`,
        passwordFormat: 'argon2id',
      },
      { db, smtp },
    );
    await host.sparekey.migrate();
    const { token } = await host.requestLink(ANA);
    expect(statuses(await times(5, () => host.reset(token)))).toEqual({ 200: 1, 410: 4 });
    await host.signIn(ANA, NEW_PASSWORD).expect(200);
    await host.get('/account').expect(200);
    await host.sparekey.close();

    expect([logging.mock.calls, hook.mock.calls, Object.keys(sequelize.models)]).toEqual([
      [],
      [],
      ['User'],
    ]);
    expect((await User.findOne()).password).toMatch(/^\$argon2id/);
    await transport.sendMail({ from: ANA, to: ANA, text: 'still open' });
  });

  test("in reset-only mode, onPasswordReset still runs after a throw and a restart, and the host's functions hash", async () => {
    const db = await createDatabase(dialect);
    await db.query(
      'CREATE TABLE members (id INTEGER, email VARCHAR(99), password VARCHAR(99), salt VARCHAR(9))',
    );
    await db.query(`INSERT INTO members VALUES (7, '${ANA}', NULL, NULL)`);
    const digest = (password, salt) =>
      createHash('sha256')
        .update(salt + password)
        .digest('hex');
    const clock = createClock();
    const options = {
      clock,
      usersTable: 'members',
      usersSaltColumn: 'salt',
      loginUrl: '/signin?from=reset',
      hashPassword: (password) => ({ hash: digest(password, 'abc'), salt: 'abc' }),
      verifyPassword: async (password, hash, salt) => digest(password, salt) === hash,
    };
    const failing = jest.fn().mockRejectedValue(new Error('store is down'));
    const first = await startHost({ ...options, onPasswordReset: failing }, { db });
    await first.sparekey.migrate();
    for (const path of ['/login', '/account', '/sign-up', '/two-factor'])
      await first.get(path).expect(404);

    await first.submit('/forgot-password', { email: ANA, next: '/cart' }).expect(200);
    const form = {
      token: (await first.smtp.next(ANA)).token,
      password1: NEW_PASSWORD,
      password2: NEW_PASSWORD,
    };
    await first.submit('/reset-password', form).expect(303);
    const again = await first.submit('/reset-password', form).expect(303);
    await first
      .open(again.headers.location)
      .expect(200, /href="\/signin\?from=reset&amp;next=%2Fcart"/);
    expect(await db.query('SELECT password, salt FROM members')).toEqual([
      { password: digest(NEW_PASSWORD, 'abc'), salt: 'abc' },
    ]);
    await eventually(() => failing.mock.calls.length > 0);
    await first.sparekey.close();

    const working = jest.fn();
    await startHost(options, { db });
    await startHost({ ...options, onPasswordReset: working }, { db });
    clock.advance(60);
    await eventually(async () => (await db.count('sparekey_jobs')) === 0);
    expect(working.mock.calls).toEqual([[{ id: '7', email: ANA }]]);
  });
});

onEachServer('mounted', (dialect) => {
  test('forms answer 503 until migrate has run', async () => {
    const host = await startHost({}, { db: await createDatabase(dialect) });
    await host.forgot(ANA).expect(503);
    expect(host.log.text()).toContain('npx sparekey migrate');
    expect(await host.sparekey.migrate()).toContain('0001-accounts.js');
    await host.signUp(ANA);
  });

  test("a host's Sequelize may use replication, but not a mode that breaks its escaping", async () => {
    const db = await createDatabase(dialect);
    const { hostname: host, port, username, password, pathname } = new URL(db.url);
    const server = { host, port, username, password, database: pathname.slice(1) };
    const open = (options) => {
      const sequelize = new Sequelize({
        dialect,
        replication: { write: server, read: [server] },
        ...options,
      });
      afterwards(() => sequelize.close());
      return startHost({ sequelize }, { db });
    };
    const replicated = await open({});
    await replicated.sparekey.migrate();
    await replicated.signUp(ANA);
    const afterConnect = (connection) =>
      dialect === 'mysql'
        ? connection.promise().query("SET sql_mode = 'NO_BACKSLASH_ESCAPES'")
        : connection.query('SET standard_conforming_strings = off');
    await expect(open({ hooks: { afterConnect } })).rejects.toThrow('its escaping is unsafe');
  });

  test("a host's hash that the column would cut is not written", async () => {
    const db = await createDatabase(dialect);
    await db.query('CREATE TABLE members (id INTEGER, email VARCHAR(99), password VARCHAR(40))');
    await db.query(`INSERT INTO members VALUES (7, '${ANA}', NULL)`);
    const sha1 = (password) => createHash('sha1').update(password).digest('hex');
    const host = await startHost(
      {
        usersTable: 'members',
        // The hash that is tried at start fits, so only the write itself can notice.
        hashPassword: (password) => (password === NEW_PASSWORD ? 'x'.repeat(60) : sha1(password)),
        verifyPassword: (password, hash) => sha1(password) === hash,
      },
      { db },
    );
    await host.sparekey.migrate();
    const { token, link } = await host.requestLink(ANA);
    await host.reset(token).expect(500);
    expect(host.log.text()).toContain('too narrow for 60 characters');
    await host.open(link).expect(200);
  });
});

test('mounted inside another router that it was not told of, it names the whole path and leaves the neighbours alone', async () => {
  const host = await startHost(
    {},
    {
      base: '/api',
      build: (app, { router }) =>
        app.use('/api', router).get('/api/login', (req, res) => res.send('theirs')),
    },
  );
  await host.get('/user/forgot-password').expect(500, /mountPath: &#39;\/api\/user&#39;/);
  await host.get('/login').expect(200, 'theirs');
});

test.each(['/', '/shop', '/shop/user'])(
  'mounted at %s, it answers under a sub-path that the proxy passes on',
  async (path) => {
    const host = await startHost(
      { publicUrl: 'http://localhost/shop' },
      { base: '/shop/user', build: (app, { router }) => app.use(path, router) },
    );
    await host.get('/forgot-password').expect(200);
  },
);

test("a host's verifyPassword is asked for every spelling, match or not, and a throw is no match", async () => {
  const verifyPassword = jest.fn(() => true);
  const host = await startHost({ hashPassword: () => 'hash', verifyPassword });
  await host.signUp(ANA);
  // It has been tried once, at start.
  verifyPassword.mockClear();
  await host.signIn('nobody@example.com', 'ｗide password').expect(401);
  expect(verifyPassword.mock.calls.map(([password]) => password)).toEqual([
    'ｗide password',
    'wide password',
  ]);
  verifyPassword.mockRejectedValue(new Error(`cannot check ${PASSWORD}`));
  await host.signIn(ANA).expect(401);
  expect(host.log.text()).toContain('verifyPassword threw');
  expect(host.log.text()).not.toContain(PASSWORD);
});

test('a command with no SMTP settings leaves its mail to the host, and doctor can check the rest', async () => {
  const idle = await startHost({ worker: false });
  const env = { DATABASE_URL: idle.db.url };
  expect((await sparekey(['users', 'invite', ANA], env)).stdout).toContain('is queued');
  const host = await startHost({}, idle);
  await host.reset((await host.smtp.next(ANA)).token).expect(200);
  expect(await sparekey(['doctor', '--mounted'], { ...env, DOMAIN: 'example.com' })).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('mail: not checked'),
  });
});

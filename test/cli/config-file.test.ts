import { readFileSync } from 'node:fs';
import { ANA } from '../support/accounts';
import { createDatabase, onEachDatabase } from '../support/databases';
import { eventually, ROOT } from '../support/machine';
import { launch, serve, sparekey } from '../support/processes';
import { startSmtp } from '../support/smtp';
import { createVisitor, NEW_PASSWORD } from '../support/visitor';
import { HASH, hostFolder, SEQUELIZE_ON } from './host-folder';

const FILE = 'sparekey.config.cjs';
const MEMBERS = `CREATE TABLE members (id INTEGER PRIMARY KEY, email VARCHAR(99), password VARCHAR(99))`;
const WITH_ANA = `${MEMBERS}; INSERT INTO members VALUES (1, '${ANA}', '${HASH}')`;
const SITE = "publicUrl: 'https://shop.example.com', usersTable: 'members'";
const OPTIONS = `{ ${SITE}, databaseUrl: process.env.SHOP_DB }`;
const says = (code, stream, text) => ({ code, [stream]: expect.stringMatching(text) });

test.each([
  [FILE, `console.log('A banner'); setInterval(() => {}, 1000); module.exports = ${OPTIONS};`, []],
  ['sparekey.config.js', `exports.__esModule = true; exports.default = ${OPTIONS};`, []],
  ['sparekey.config.mjs', `await 0; export default ${OPTIONS};`, []],
  ['etc/a #1.cjs', `module.exports = ${OPTIONS};`, ['--config', 'etc/a #1.cjs']],
])(
  "a command reads %s, sees .env, ignores the app's other settings, and ends",
  async (name, text, flags) => {
    const host = hostFolder({
      [name]: text,
      '.env':
        'SHOP_DB=sqlite:app.db\nDATABASE_URL=file:./dev.db\nLOG_LEVEL=debug\nHOST=http://localhost\nDOMAIN=.example.com',
    });
    host.sqlite('app.db', WITH_ANA);
    expect(await host.run(['users', 'link', ANA, ...flags])).toMatchObject(
      says(0, 'stdout', /^https:\/\/shop.example.com\/user\/reset-password\?token=\w+\n$/),
    );
  },
);

test.each([
  [{}, ['--config', 'none.cjs'], /--config must name a file/],
  [{ [FILE]: 'module.exports = {' }, [], /sparekey.config.cjs cannot be loaded: Unexpected end/],
  [{ [FILE]: '' }, [], /must export the options/],
  [{ [FILE]: "exports.USERS_TABLE = 'x'" }, [], /USERS_TABLE is not an option. Write usersTable/],
  [
    { [FILE]: 'exports.databaseUrl = process.env.NONE' },
    [],
    /databaseUrl is empty in sparekey.config.cjs/,
  ],
  [{ [FILE]: '', 'sparekey.config.js': '' }, [], /Keep one/],
])('a config file that will not do is named with the cause (%#)', async (files, flags, cause) => {
  expect(await hostFolder(files).run([...flags, 'audit'])).toMatchObject(says(1, 'stderr', cause));
});

test("serve, worker --once, migrate, doctor and sequelize-cli use the host's instance, functions and transport", async () => {
  const smtp = await startSmtp();
  const host = hostFolder({
    [FILE]: `${SEQUELIZE_ON('app.db')} module.exports = { ${SITE}, sequelize,
      transport: require('nodemailer').createTransport({ host: '127.0.0.1', port: ${smtp.port}, pool: true }),
      hashPassword: (password) => 'own:' + password,
      verifyPassword: (password, hash) => hash === 'own:' + password,
      onPasswordReset: ({ id }) => require('fs').writeFileSync('called', id) };`,
  });
  const db = host.sqlite('app.db', WITH_ANA);
  expect(await host.run(['migrate'])).toMatchObject(says(0, 'stdout', /^Applied 0001/));
  const args = [
    `${ROOT}/node_modules/.bin/sequelize-cli`,
    'db:migrate:status',
    '--options-path',
    `${ROOT}/.sequelizerc`,
  ];
  expect(await launch(process.execPath, args, { cwd: host.folder }).ended).toMatchObject(
    says(0, 'stdout', /^up 0001/m),
  );
  expect(await host.run(['doctor', '--mail-to', ANA])).toMatchObject(
    says(
      0,
      'stdout',
      /read from sparekey.config.cjs[^]*"members" fit[^]*your app's transport answers/,
    ),
  );
  expect((await smtp.next(ANA)).subject).toContain('Test mail');

  const server = await serve({}, { cwd: host.folder, args: ['serve', '--no-worker'] });
  const visitor = createVisitor(server.url, smtp);
  await visitor.forgot(ANA).expect(200);
  expect(await host.run(['worker', '--once'])).toMatchObject({ code: 0 });
  await visitor.reset((await smtp.next(ANA)).token).expect(200);
  expect(await db.query('SELECT password FROM members')).toEqual([
    { password: `own:${NEW_PASSWORD}` },
  ]);
  const worker = await serve({}, { cwd: host.folder, args: ['worker'] });
  await eventually(async () => (await db.query('SELECT id FROM sparekey_jobs')).length === 0);
  expect(host.read('called')).toBe('1');
  expect([(await worker.stop()).code, (await server.stop()).code]).toEqual([0, 0]);
  expect(Object.keys(host.snapshot()).sort()).toEqual(['app.db', 'called', FILE]);
});

test('the environment fills in what the file leaves out', async () => {
  const host = hostFolder({ [FILE]: "module.exports = { usersTable: 'members' };" });
  host.sqlite('app.db', WITH_ANA);
  const env = { DATABASE_URL: 'sqlite:app.db', DOMAIN: 'example.org', USERS_TABLE: 'other' };
  expect(await host.run(['users', 'link', ANA], env)).toMatchObject(
    says(0, 'stdout', /^https:\/\/example.org/),
  );
  expect(await host.run(['audit'], { ...env, SIGNUP: 'x' })).toMatchObject(
    says(1, 'stderr', /SIGNUP must be/),
  );
});

test.each([
  ["emailDelivery: 'console'", [], 0, /ok +mail: it is printed on the console/],
  [
    "emailDelivery: 'off'",
    ['--mail-to', ANA],
    1,
    /mail: none is sent[^]*FAIL +test mail: none can be sent/,
  ],
  ['transport: { sendMail() {} }', [], 0, /warn +mail: it goes through your app's transport/],
  [
    "transport: { sendMail() {}, verify: async () => { throw new Error('No key'); } }",
    [],
    1,
    /FAIL +mail: No key\n.*your app's transport/,
  ],
  ["appName: 'Shop'", [], 1, /Give either emailHost or transport/],
])('doctor describes the mail of a host with %s', async (mail, flags, code, text) => {
  const host = hostFolder({
    [FILE]: `module.exports = { publicUrl: 'http://localhost', loginUrl: '/login', databaseUrl: 'sqlite::memory:', ${mail} };`,
  });
  expect(await host.run(['doctor', ...flags])).toMatchObject(says(code, 'stdout', text));
});

test('doctor names the settings that it reads from the environment and a mounted app never gets', async () => {
  const options =
    "publicUrl: 'http://localhost', databaseUrl: 'sqlite::memory:', emailDelivery: 'console', undoDays: 1";
  const host = hostFolder({
    [FILE]: `module.exports = { ${options}, loginUrl: '/login' };`,
    'own-login.cjs': `module.exports = { ${options} };`,
    '.env': 'BREACH_CHECK=on\nUNDO_DAYS=1\nLOG_LEVEL=warn\nPORT=3000\nTRUST_PROXY=',
  });
  const warned = async (...flags) =>
    (await host.run(['doctor', ...flags], { PASSWORD_MIN_LENGTH: '14' })).stdout.match(
      /^warn +settings: .*your app does not.*/gm,
    );

  expect(await warned()).toEqual([
    expect.stringMatching(/PASSWORD_MIN_LENGTH .*Add passwordMinLength to sparekey.config.cjs/),
    expect.stringMatching(/BREACH_CHECK .*Add breachCheck to sparekey.config.cjs/),
  ]);
  expect(await warned('--config', 'own-login.cjs', '--mounted')).toHaveLength(2);
  // `sparekey serve` does read the environment.
  expect(await warned('--config', 'own-login.cjs')).toBeNull();
});

describe('commands that only look', () => {
  const NOBODY = 'nobody@example.com';
  const CSV = { 'users.csv': `email,password\n${ANA},${HASH}\n` };

  test.each([
    [['doctor'], says(0, 'stdout', /^warn +database: The file .*sparekey.sqlite does not exist/m)],
    [
      ['audit', NOBODY],
      says(
        0,
        'stderr',
        /no account .* in the table "sparekey_users" of the file .*\.data\/sparekey.sqlite/,
      ),
    ],
    [['jobs', 'list'], { code: 0, stdout: 'No job has failed.\n' }],
    [['users', 'import', 'users.csv', '--dry-run'], says(0, 'stdout', /1 added/)],
    ...['link', 'sign-out', 'reset-two-factor', 'disable', 'delete'].map((name) => [
      ['users', name, NOBODY],
      says(1, 'stderr', /no account .* of the file .*\.data\/sparekey.sqlite/),
    ]),
  ])('with no settings, %j creates nothing', async (args, expected) => {
    const host = hostFolder(CSV);
    expect(await host.run(args)).toMatchObject(expected);
    expect(Object.keys(host.snapshot())).toEqual(['users.csv']);
  });

  test("a host's SQLite file keeps every byte, with its table named or not", async () => {
    const host = hostFolder({ ...CSV, '.env': 'DATABASE_URL=sqlite:app.db' });
    host.sqlite('app.db', WITH_ANA);
    const before = host.snapshot();
    const env = { USERS_TABLE: 'members' };
    expect((await host.run(['doctor'])).code).toBe(0);
    expect((await host.run(['users', 'import', 'users.csv', '--dry-run'])).code).toBe(0);
    expect(await host.run(['audit', ANA], env)).toMatchObject({ code: 0, stderr: '' });
    expect(await host.run(['users', 'invite', NOBODY], env)).toMatchObject(
      says(1, 'stderr', /in the table "members" of the file .*app.db/),
    );
    expect(await host.run(['doctor'], { ...env, DATABASE_URL: 'sqlite:typo.db' })).toMatchObject(
      says(1, 'stdout', /FAIL +database: The file .*typo.db does not exist/),
    );
    expect(host.snapshot()).toEqual(before);
  });

  test('a database of the first release is read without being migrated, and gets no key', async () => {
    const host = hostFolder();
    const db = host.sqlite(
      '.data/sparekey.sqlite',
      readFileSync(`${ROOT}/test/fixtures/release-1.sqlite.sql`, 'utf8'),
    );
    const [{ email }] = await db.query(
      'SELECT email FROM sparekey_audit_entries WHERE email IS NOT NULL',
    );
    const before = host.snapshot();
    expect(await host.run(['audit'])).toMatchObject({
      code: 0,
      stdout: expect.stringContaining(email),
    });
    expect(host.snapshot()).toEqual(before);
    await host.run(['migrate']);
    await host.run(['doctor']);
    await host.run(['jobs', 'list']);
    expect(host.snapshot()).not.toHaveProperty(['.data/encryption.key']);
  });

  onEachDatabase((dialect) => {
    test('no owner of the ids is recorded', async () => {
      const db = await createDatabase(dialect);
      await db.query(MEMBERS);
      await sparekey(['migrate'], { DATABASE_URL: db.url });
      const before = await db.dump();
      const env = { DATABASE_URL: db.url, USERS_TABLE: 'members' };
      const where = new RegExp(`in the table "members" of .*${db.file ?? db.name}`);
      expect(await sparekey(['audit', NOBODY], env)).toMatchObject(says(0, 'stderr', where));
      expect(await sparekey(['users', 'link', NOBODY], env)).toMatchObject(
        says(1, 'stderr', where),
      );
      expect(await db.dump()).toBe(before);
    });
  });
});

import { execFile } from 'node:child_process';
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import os from 'node:os';
import { promisify } from 'node:util';
import bcrypt from 'bcrypt';
import { HASH } from './cli/host-folder';
import { ANA } from './support/accounts';
import { createDatabase, onEachDatabase, onEachServer } from './support/databases';
import { eventually, freePort, ROOT, temporaryFolder } from './support/machine';
import { install, pack, sizeOf, smallerInstall } from './support/packed';
import { launch, serve } from './support/processes';
import { startSmtp } from './support/smtp';
import { createVisitor, NEW_PASSWORD } from './support/visitor';

const folder = mkdtempSync(`${os.tmpdir()}/sparekey-package-`);
const run = (program, args, cwd = folder) => promisify(execFile)(program, args, { cwd });
let packed;

beforeAll(async () => {
  const manifest = JSON.parse(readFileSync(`${ROOT}/package.json`, 'utf8'));
  packed = await pack(folder);
  await install(folder, {}, [
    packed,
    '@types/express@5',
    '@types/express4@npm:@types/express@4',
    `winston@${manifest.devDependencies.winston}`,
  ]);
}, 300_000);

afterAll(() => rmSync(folder, { recursive: true, force: true }));

async function prepare(dialect = 'sqlite') {
  const [smtp, db, PORT] = [await startSmtp(), await createDatabase(dialect), await freePort()];
  const PUBLIC_URL = `http://127.0.0.1:${PORT}`;
  const env = {
    PORT,
    PUBLIC_URL,
    DATABASE_URL: db.url,
    EMAIL_HOST: '127.0.0.1',
    EMAIL_PORT: smtp.port,
  };
  return { env, db, visitor: createVisitor(PUBLIC_URL, smtp) };
}

async function runFlow(visitor) {
  await visitor.signUp(ANA);
  const { link, token } = await visitor.requestLink(ANA);
  const { text } = await visitor.open(`${link}&lang=de`).expect(200, /Passwort/);
  await visitor.open(/href="([^"]+css[^"]+)"/.exec(text)[1]).expect(200, /--accent/);
  await visitor.reset(token).expect(200);
  await visitor.signIn(ANA, NEW_PASSWORD).expect(200);
}

test('the packed command serves the whole flow, on migrations that sequelize-cli can see', async () => {
  const { env, visitor } = await prepare();
  await serve(env, { cwd: folder, cli: `${folder}/node_modules/.bin/sparekey` });
  await runFlow(visitor);
  const args = ['db:migrate:status', '--options-path', 'node_modules/sparekey/.sequelizerc'];
  const { stdout } = await launch(`${folder}/node_modules/.bin/sequelize-cli`, args, {
    cwd: folder,
    env,
  }).ended;
  expect(stdout).toMatch(/^up 0001-accounts\.js$/m);
});

/** The first example in JavaScript below a heading. */
function exampleIn(page, heading) {
  return /```js\n([^]*?)```/.exec(
    readFileSync(`${ROOT}/${page}`, 'utf8').split(`# ${heading}\n`)[1],
  )[1];
}

/** Writes an app around `lines`, in a folder of its own beside the installed packages. */
function writeApp(name, lines) {
  const cwd = `${folder}/${name}`;
  mkdirSync(cwd);
  const listen = "app.listen(process.env.PORT, '127.0.0.1', () => console.log('is ready'));";
  writeFileSync(`${cwd}/app.js`, `const app = require('express')();\n${lines}\n${listen}`);
  return cwd;
}

async function startApp(cwd, env, file = 'app.js') {
  await launch(process.execPath, [file], { cwd, env }).prints('is ready');
}

test("the README's three lines give a reset on an app's own table", async () => {
  const { env, db, visitor } = await prepare();
  await db.query('CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, password TEXT)');
  await db.query('INSERT INTO users VALUES (1, ?, ?)', [ANA, HASH]);
  const cwd = writeApp('readme', exampleIn('README.md', 'Add it to your app'));
  const init = launch(`${folder}/node_modules/.bin/sparekey`, ['init', '--yes'], { cwd, env });
  expect(await init.ended).toMatchObject({ code: 0 });
  await startApp(cwd, env);
  await visitor.reset((await visitor.requestLink(ANA)).token).expect(200);
  const [{ password }] = await db.query('SELECT password FROM users');
  expect(await bcrypt.compare(NEW_PASSWORD, password)).toBe(true);
});

test('the documented createSparekey example runs the whole flow, as an ES module', async () => {
  const { env, visitor } = await prepare();
  writeFileSync(`${folder}/app.mjs`, exampleIn('docs/existing-app.md', 'Awaiting the start'));
  launch(process.execPath, ['app.mjs'], { cwd: folder, env });
  await eventually(() =>
    visitor.get('/login').then(
      ({ ok }) => ok,
      () => false,
    ),
  );
  await visitor.agent.get('/').expect(303);
  await runFlow(visitor);
  await visitor.agent.get('/').expect(200, { id: '1', email: ANA });
});

test('require gives both forms, and after close the process ends by itself', async () => {
  const script = `const all = require('sparekey');
    const options = { domain: 'example.com', databaseUrl: 'sqlite::memory:', emailHost: '127.0.0.1' };
    const middleware = all.sparekey(options);
    all.createSparekey(options).then(async (made) => {
      await middleware.ready;
      await Promise.all([made.close(), middleware.close()]);
      console.log(JSON.stringify([all, made, middleware, made.users].map((each) => Object.keys(each).sort())));
    })`;
  expect(JSON.parse((await run(process.execPath, ['-e', script])).stdout)).toEqual([
    ['createSparekey', 'sparekey'],
    ['close', 'migrate', 'requireUser', 'router', 'runJobs', 'users'],
    ['close', 'ready', 'requireUser', 'runJobs', 'users'],
    ['forget', 'invite', 'link', 'sendResetLink', 'signOut'],
  ]);
});

describe('the smaller install', () => {
  const app = mkdtempSync(`${os.tmpdir()}/sparekey-smaller-`);
  const cli = `${app}/node_modules/.bin/sparekey`;
  beforeAll(async () => {
    await install(app, smallerInstall(), [packed]);
    // A deployment installs from the lock file, which npm refuses if it disagrees with the overrides.
    await run('npm', ['ci', '--dry-run', '--prefer-offline', '--no-audit'], app);
  }, 300_000);
  afterAll(() => rmSync(app, { recursive: true, force: true }));

  test('is at least 30 MB smaller', () => {
    expect(sizeOf(`${folder}/node_modules`) - sizeOf(`${app}/node_modules`)).toBeGreaterThan(30e6);
  });

  test('names the override when SQLite is asked for on a Node that has none', async () => {
    writeFileSync(`${app}/no-sqlite.js`, 'delete process.versions.sqlite;');
    const args = ['--require', `${app}/no-sqlite.js`, cli, 'migrate'];
    expect(await launch(process.execPath, args).ended).toMatchObject({
      code: 1,
      stderr: expect.stringMatching(/^[^\n]*Remove the override[^\n]*\n$/),
    });
  });

  onEachServer('with no SQLite package', (dialect) => {
    test('migrates and serves the whole flow', async () => {
      const { env, visitor } = await prepare(dialect);
      expect(await launch(cli, ['migrate'], { env }).ended).toMatchObject({ code: 0 });
      await serve(env, { cli });
      await runFlow(visitor);
    });
  });
});

describe('the types', () => {
  async function compile(name, ...flags) {
    cpSync(`${ROOT}/test/fixtures/types/${name}.txt`, `${folder}/${name}`);
    const tsc = [
      require.resolve('typescript/lib/tsc.js'),
      '--noEmit',
      '--strict',
      '--module',
      'node16',
      '--lib',
      'es2023',
      '--listFiles',
    ];
    const { code, stdout } = await launch(process.execPath, [...tsc, ...flags, name], {
      cwd: folder,
    }).ended;
    expect([stdout.match(/.*error TS.*/g), code]).toEqual([null, 0]);
    return stdout;
  }

  test("fit Express 4 and 5 without skipLibCheck, catch a wrong option, and bring in none of Sequelize's", async () => {
    const files = await compile('express.mts');
    expect(files).toMatch(/@types\/express4\/index/);
    expect(files).not.toMatch(/node_modules\/(sequelize|mysql2|pino|nodemailer)\//);
  }, 180_000);

  test("take a host's Sequelize instance, logger and transport", async () => {
    await compile('libraries.cts', '--skipLibCheck');
  }, 180_000);
});

describe('on only the files that @vercel/nft traces', () => {
  let traced;
  beforeAll(async () => {
    const cwd = writeApp(
      'traced',
      `const { loginUrl, usersTable, usersIdColumn, usersEmailColumn, usersPasswordColumn, ...options } = require('./sparekey.config.cjs');
       app.use(require('sparekey').sparekey({ ...options, passwordFormat: 'argon2id' }));`,
    );
    const script = `const { DatabaseSync } = require('${ROOT}/dist/src/db/dialects/sqlite-library.js').loadSqlite();
      new DatabaseSync('app.db').exec("CREATE TABLE users (id, email, password); INSERT INTO users VALUES (1, 'a', '" + process.argv[1] + "')")`;
    await run(process.execPath, ['-e', script, HASH], cwd);
    writeFileSync(`${cwd}/.env`, 'DATABASE_URL=sqlite:app.db');
    const init = launch(`${folder}/node_modules/.bin/sparekey`, ['init', '--yes'], { cwd });
    expect(await init.ended).toMatchObject({ code: 0 });
    // On Node 20, nft does not know that Node picks "module-sync" files, which Express's dependencies have.
    const trace = `require(${JSON.stringify(require.resolve('@vercel/nft'))}).nodeFileTrace(['traced/app.js'], { conditions: ['node', 'module-sync'] })
      .then(({ fileList }) => console.log(JSON.stringify([...fileList])))`;
    traced = JSON.parse((await run(process.execPath, ['-e', trace])).stdout);
  }, 300_000);

  test("the config file brings neither .env nor the app's other files along", () => {
    expect(traced.filter((file) => file.startsWith('traced/')).sort()).toEqual([
      'traced/app.js',
      'traced/sparekey.config.cjs',
    ]);
  });

  onEachDatabase((dialect) => {
    test('the whole flow runs', async () => {
      const { env, visitor } = await prepare(dialect);
      const copy = temporaryFolder();
      for (const file of traced) cpSync(`${folder}/${file}`, `${copy}/${file}`);
      await startApp(copy, env, 'traced/app.js');
      await runFlow(visitor);
    });
  });
});

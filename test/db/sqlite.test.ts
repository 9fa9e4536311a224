import { existsSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import bcrypt from 'bcrypt';
import { ANA } from '../support/accounts';
import { createDatabase } from '../support/databases';
import { eventually, temporaryFolder } from '../support/machine';
import { serve, sparekey } from '../support/processes';
import { startSite } from '../support/site';
import { startSmtp } from '../support/smtp';
import { createVisitor, NEW_PASSWORD, PASSWORD } from '../support/visitor';

const HASH = bcrypt.hashSync(PASSWORD, 4);
const NOT_TEXT = Buffer.from('ff00fe80c328', 'hex');

test('text that is not UTF-8, and hashes stored as bytes, harm neither the process nor other accounts', async () => {
  const [db, smtp] = [await createDatabase('sqlite'), await startSmtp()];
  await db.query('CREATE TABLE users (id INTEGER PRIMARY KEY, email TEXT, password TEXT)');
  const add = (email, stored, password) =>
    db.query(`INSERT INTO users (email, password) VALUES (CAST(? AS TEXT), ${stored})`, [
      email,
      password,
    ]);
  await add(Buffer.from('josé@example.com', 'latin1'), '?', HASH);
  await add(ANA, '?', Buffer.from(HASH));
  await add('bytes@example.com', '?', NOT_TEXT);
  await add('broken@example.com', 'CAST(? AS TEXT)', NOT_TEXT);
  const env = {
    DATABASE_URL: db.url,
    USERS_TABLE: 'users',
    USERS_WHERE: 'email <> "gone"',
    PASSWORD_FORMAT: 'bcrypt',
    EMAIL_HOST: '127.0.0.1',
    EMAIL_PORT: smtp.port,
  };
  const server = await serve(env);
  const visitor = createVisitor(server.url, smtp);

  await visitor.forgot('josé@example.com').expect(200);
  await visitor.signIn('josé@example.com').expect(401);
  await visitor.signIn(ANA).expect(200);
  for (const email of [ANA, 'bytes@example.com', 'broken@example.com']) {
    await visitor.signIn(email, 'not the password').expect(401);
    await visitor.reset((await visitor.requestLink(email)).token).expect(200);
    await visitor.signIn(email, NEW_PASSWORD).expect(200);
  }
  await eventually(async () => (await db.count('sparekey_jobs')) === 0);
  expect(await sparekey(['doctor'], env)).toMatchObject({ code: 0, stderr: '' });
  expect((await server.stop()).code).toBe(0);
});

test('without a SQLite library, the message names the ways out and no file is made', async () => {
  const folder = temporaryFolder();
  const [script, file] = [path.join(folder, 'hide.js'), path.join(folder, 'test.sqlite')];
  writeFileSync(
    script,
    `const Module = require('node:module');
    const resolve = Module._resolveFilename;
    Module._resolveFilename = (name, ...rest) => resolve(name.replace('@photostructure/', '@absent/'), ...rest);
    delete process.versions.sqlite;`,
  );
  const env = { NODE_OPTIONS: `--require "${script}"`, DATABASE_URL: `sqlite:${file}` };
  expect(await sparekey(['migrate'], env)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/^[^\n]*npm install @photostructure\/sqlite@1[^\n]*\n$/),
  });
  expect(existsSync(file)).toBe(false);
});

test.each([
  'PRAGMA INDEX_LIST',
  'PRAGMA TABLE_INFO',
  'PRAGMA foreign_keys;',
  'create temporary table',
])('the text %s is stored and found like any other', async (text) => {
  const { db } = (await startSite('sqlite', {}, { worker: false })).instance;
  const job = { kind: 'none', payload: `'${text}`, attempts: 0, crashes: 0, createdAt: 0 };
  await db.rows.Job.insert([{ ...job, id: 'a' }]);
  await db.models.Job.bulkCreate([{ ...job, id: 'b' }]);
  expect(await db.rows.Job.having('payload', job.payload)).toHaveLength(2);
  expect(await db.models.Job.destroy({ where: { payload: job.payload } })).toBe(2);
});

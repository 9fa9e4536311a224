import { appendFileSync, cpSync, readdirSync, symlinkSync, writeFileSync } from 'node:fs';
import { ANA } from '../support/accounts';
import { ROOT, temporaryFolder } from '../support/machine';
import { serve } from '../support/processes';
import { startSmtp } from '../support/smtp';
import { createVisitor } from '../support/visitor';

function copyPackage() {
  const copy = temporaryFolder();
  for (const name of ['dist', 'views', 'public', 'package.json'])
    cpSync(`${ROOT}/${name}`, `${copy}/${name}`, { recursive: true });
  symlinkSync(`${ROOT}/node_modules`, `${copy}/node_modules`);
  return copy;
}

async function serveFrom(copy, settings = {}) {
  const smtp = await startSmtp();
  const env = { EMAIL_HOST: '127.0.0.1', EMAIL_PORT: smtp.port, ...settings };
  return createVisitor((await serve(env, { cli: `${copy}/dist/src/cli/main.js` })).url, smtp);
}

test('a site that replaces no template shows pages and sends mail without Pug', async () => {
  const copy = copyPackage();
  writeFileSync(
    `${copy}/no-pug.js`,
    "require.cache[require.resolve('pug')] = { loaded: true, exports: {} };",
  );
  const visitor = await serveFrom(copy, { NODE_OPTIONS: `--require ${copy}/no-pug.js` });
  await visitor.signUp(ANA);
  await visitor
    .get('/login')
    .accept('html')
    .expect(200, /name="password"/);
});

test('a built-in template that is edited after the build takes effect', async () => {
  const copy = copyPackage();
  appendFileSync(`${copy}/views/user/login.pug`, '  p Edited since\n');
  const visitor = await serveFrom(copy);
  await visitor
    .get('/login')
    .accept('html')
    .expect(200, /Edited since/);
});

test('the build holds every template', () => {
  const files = readdirSync(`${ROOT}/views`, { recursive: true }).filter((file) =>
    file.endsWith('.pug'),
  );
  const { templates } = jest.requireActual(`${ROOT}/dist/src/rendering/precompiled.js`);
  expect(Object.keys(templates).sort()).toEqual(files.sort());
});

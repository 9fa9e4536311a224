// Runs Jest's test files in this process, so that they are loaded once and not once for each mutant.
const fs = require('node:fs');
const Module = require('node:module');
const path = require('node:path');

const fromProject = Module.createRequire(path.resolve('package.json'));
const fromJest = Module.createRequire(fromProject.resolve('jest'));

/**
 * The waits and work that make up most of a test's time, each with what replaces it as the file is
 * loaded. `eventually` counts its polls instead of seconds, so that a busy machine does not fail a test.
 */
const SHORTCUTS = {
  'src/jobs/worker.ts': [
    ['TICK = 200', 'TICK = 20'],
    ['IDLE_POLL = 5 * SECOND', 'IDLE_POLL = SECOND / 2'],
  ],
  'src/passwords/formats.ts': [['memoryCost: 19 * 1024', 'memoryCost: 1024']],
  'src/db/dialects/sqlite-driver.ts': [['synchronous = FULL', 'synchronous = OFF']],
  'src/rendering/texts.ts': [
    ['export class Texts {', 'const made = {}; export class Texts {'],
    [
      'const i18next = createInstance();',
      'if (!viewsDir && (made[appName] ??= this) !== this) return made[appName]; $&',
    ],
  ],
  'smtp-connection.js': [['this.connectionReady(), 100', 'this.connectionReady(), 0']],
  'test/support/machine.js': [
    ['const deadline = performance.now() + timeout', 'let polls = timeout / 100'],
    ['performance.now() > deadline', '(polls -= 1) < 0'],
    ['sleep(20)', 'sleep(10)'],
  ],
};

function read(file) {
  const [, edits = []] = Object.entries(SHORTCUTS).find(([end]) => file.endsWith(end)) ?? [];
  return edits.reduce((text, [from, to]) => text.replace(from, to), fs.readFileSync(file, 'utf8'));
}

function teachRequire(instrument) {
  const { transformSync } = fromProject('@swc/core');
  const options = { swcrc: false, jsc: { target: 'es2023' }, module: { type: 'commonjs' } };
  require.extensions['.ts'] = (module, filename) => {
    const { code } = transformSync(instrument(read(filename)), { ...options, filename });
    // The source names the compiled file in import().
    module._compile(code.replace(/(require\("\.[^"]*)\.js"/g, '$1"'), filename);
  };
  const loadJs = require.extensions['.js'];
  require.extensions['.js'] = (module, filename) =>
    Object.keys(SHORTCUTS).some((end) => filename.endsWith(end))
      ? module._compile(read(filename), filename)
      : loadJs(module, filename);
}

/**
 * Gives `load`, which lists a file's tests, and `close`. `instrument` rewrites each TypeScript source.
 * Only the parts of Jest's API that our tests use are there.
 */
function openSuite(instrument) {
  const { bind } = fromJest('jest-each');
  const mocks = new (fromJest('jest-mock').ModuleMocker)(globalThis);
  const files = new Map();
  const closers = [];
  let scope;

  const test = (title, body) => {
    const { file, titles, hooks, tests } = scope;
    const name = [...titles, title].join(' ');
    tests.push({
      id: `${file}: ${name} (${tests.length})`,
      file,
      name,
      run: async () => void (await body()),
      async cleanUp() {
        for (const hook of hooks) await hook();
        await fromProject('./test/support/machine').cleanUpAll();
        mocks.restoreAllMocks();
      },
    });
  };
  const describe = (title, body) => {
    const outer = scope;
    scope = { ...outer, titles: [...outer.titles, title] };
    body();
    scope = outer;
  };
  Object.assign(globalThis, {
    test: Object.assign(test, { each: bind(test, false) }),
    describe: Object.assign(describe, { each: bind(describe, false), skip: () => undefined }),
    afterEach: (hook) => scope.hooks.push(hook),
    afterAll: (hook) => closers.push(hook),
    expect: fromJest('expect').expect,
    jest: mocks,
  });
  teachRequire(instrument);

  return {
    load(file) {
      if (!files.has(file)) {
        scope = { file, titles: [], hooks: [], tests: [] };
        fromProject(`./${file}`);
        files.set(file, scope.tests);
      }
      return files.get(file);
    },
    close: () => Promise.all(closers.map((close) => close())),
  };
}

module.exports = { openSuite };

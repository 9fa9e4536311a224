// npm run test:mutation -- [--tests FILE]... [--most N] [--only FILE] [--processes N] [--minutes N] [FILE[:LINE-LINE]]...
const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { ROOT } = require('../support/machine');
const { readNames } = require('./names');
const { removeScratch } = require('./runner');

/** The files that hold the guarantees of docs/security.md. */
const GUARANTEES = [
  'src/accounts/links/{links,check,send,mail-throttle,purposes}.ts',
  'src/accounts/passwords/*.ts',
  'src/accounts/proof/{second-factor,codes,proof,passkey,credentials,challenges,password,sign-ins}.ts',
  'src/accounts/throttles/{counters,counting,client-limit,failed-attempts}.ts',
  'src/accounts/{changes,sessions}.ts',
  'src/flows/reset/{reset,link-mail}.ts',
  'src/flows/sign-in/sign-in.ts',
  'src/flows/undo/undo.ts',
  'src/jobs/{attempt,queue}.ts',
  'src/web/{guards,require-user}.ts',
];

/** The tests that reach those files. What a test starts as a process runs from dist, and so meets no mutant. */
const TESTS =
  /^test\/(accounts(?!\/users\/(adopted-table|id-owner))|app|db\/work|flows(?!\/import)|jobs|web|passwords\/old-hashes)\b/;

const { values, positionals } = parseArgs({
  allowPositionals: true,
  options: {
    // The test files to run, in place of TESTS.
    tests: { type: 'string', multiple: true },
    // How many of the tests that reach a mutant are tried on it.
    most: { type: 'string', default: '12' },
    // A file of lines that an earlier run printed. Only those mutants are tested.
    only: { type: 'string' },
    processes: { type: 'string', default: '3' },
    // When the run is given up.
    minutes: { type: 'string', default: '120' },
    report: { type: 'string', default: path.join(ROOT, 'coverage/mutation') },
  },
});

function defaultTests() {
  return fs
    .readdirSync('test', { recursive: true })
    .map((file) => `test/${file.replaceAll(path.sep, '/')}`)
    .filter((file) => TESTS.test(file) && file.endsWith('.test.ts'))
    .sort();
}

function countByFile(mutants) {
  const table = {};
  for (const { fileName, status } of mutants) {
    const row = (table[path.relative(ROOT, fileName)] ??= {
      Killed: 0,
      Timeout: 0,
      Survived: 0,
      NoCoverage: 0,
      Ignored: 0,
    });
    row[status] = (row[status] ?? 0) + 1;
  }
  return table;
}

async function main() {
  const only = values.only && readNames(values.only);
  process.chdir(ROOT);
  // The copy that is mutated and the tests' databases go here, so that the tests that are cut short leave nothing behind.
  const scratch = fs.mkdtempSync(path.join(os.tmpdir(), 'sparekey-mutation-'));
  process.env.TMPDIR = scratch;
  process.on('exit', () => removeScratch(scratch));
  setTimeout(() => {
    console.error(`Stopped after ${values.minutes} minutes. Name fewer files, or raise --minutes.`);
    process.kill(process.pid, 'SIGTERM');
  }, values.minutes * 60_000).unref();

  process.env.TEST_DATABASES = 'sqlite';
  await require('../support/global-setup')();

  const leftOut = path.join(scratch, 'left-out.txt');
  const tests = (values.tests ?? defaultTests()).map((file) => path.relative(ROOT, file));
  const { Stryker } = await import('@stryker-mutator/core');
  const { listed, tested } = await import('./plugins.mjs');
  for (const name of only ?? []) listed.add(name);
  // Also for a run that is stopped.
  process.on('exit', () => {
    if (tested.length === 0) return;
    console.table(countByFile(tested));
    fs.mkdirSync(path.dirname(values.report), { recursive: true });
    fs.writeFileSync(`${values.report}.json`, JSON.stringify(tested));
  });
  await new Stryker({
    mutate: positionals.length > 0 ? positionals : GUARANTEES,
    plugins: [path.join(__dirname, 'plugins.mjs')],
    testRunner: 'in-process',
    sparekey: { tests, scratch, leftOut, most: Number(values.most), only },
    coverageAnalysis: 'perTest',
    ignoreStatic: true,
    ignorers: ['wording'],
    concurrency: Number(values.processes),
    maxTestRunnerReuse: 400,
    timeoutMS: 300_000,
    dryRunTimeoutMinutes: 30,
    tempDirName: path.join(scratch, 'stryker'),
    ignorePatterns: ['/.data', '/.env', '/coverage', '/test/bench', '/test/mutation'],
    disableTypeChecks: false,
    // Stryker would otherwise rewrite tsconfig.json, which the tests do not read.
    tsconfigFile: 'none',
    warnings: { unknownOptions: false },
    reporters: ['survivors', 'html'],
    htmlReporter: { fileName: `${values.report}.html` },
  }).runMutationTest();

  if (fs.existsSync(leftOut))
    console.log(`Left out, since they fail here with no mutant:\n${fs.readFileSync(leftOut)}`);
  if (tested.length === 0) throw new Error('Nothing was mutated. Name files from the root folder.');
}

main().catch((error) => {
  console.error(error.message);
  process.exitCode = 1;
});

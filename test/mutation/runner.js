// Stryker's own Jest runner loads every test file again for each mutant, and goes on after a failure.
const fs = require('node:fs');
const { setTimeout: sleep } = require('node:timers/promises');
const { nameOf } = require('./names');
const { bitsOf, likeliestFirst } = require('./order');

/** Where the first run leaves, for Stryker's other processes, what each test costs and covers. */
const SURVEY = 'survey.json';
/** Where each process notes which test killed which mutant. */
const KILLS = 'kills.jsonl';
/** A test that takes this many tenths of a second hangs. They are counted, so that a busy machine stretches them. */
const PATIENCE = 80;

function readKills() {
  return fs.readFileSync(KILLS, 'utf8').split('\n').filter(Boolean).map(JSON.parse);
}

/** When a run is stopped, other processes may still be writing there. Each tries as it ends, and the last succeeds. */
function removeScratch(folder) {
  try {
    fs.rmSync(folder, { recursive: true, force: true });
  } catch (error) {
    if (error.code !== 'ENOTEMPTY') throw error;
  }
}

class Runner {
  static inject = ['options'];

  constructor({ sparekey }) {
    this.options = sparekey;
  }

  capabilities() {
    return { reloadEnvironment: false };
  }

  init() {
    // It sets the time zone.
    require(`${process.cwd()}/jest.config`);
    this.stryker = globalThis.__stryker__ ??= {};
    // Only now is the mutated copy the working folder.
    this.suite = require('./suite').openSuite((source) =>
      // Stryker writes an expression that it mutates as `(stryCov_9fa48(ids), expression)`.
      source.replace(/: \((stryCov_9fa48\(([^)]*)\)),/g, ': __stryker__.note([$2], $1,'),
    );
    this.stryker.note = (mutants, _, value) => {
      if (this.values) for (const id of mutants) this.values[id] |= bitsOf(value);
      return value;
    };
    for (const event of ['uncaughtException', 'unhandledRejection'])
      process.removeAllListeners(event).on(event, (error) => this.abort?.(error));
    // Stryker leaves its processes behind when it is stopped by a signal.
    process.once('disconnect', () => {
      void this.suite.close();
      removeScratch(this.options.scratch);
      process.exit();
    });
  }

  dispose() {
    return this.suite.close();
  }

  async dryRun() {
    const survey = {};
    const tests = [];
    for (const test of this.options.tests.flatMap(this.suite.load)) {
      const start = performance.now();
      this.stryker.currentTestId = test.id;
      this.values = {};
      const failure = (await this.attempt(test)) && (await this.attempt(test));
      this.stryker.currentTestId = undefined;
      const { id, name, file } = test;
      const timeSpentMs = performance.now() - start;
      const covers = Object.keys(this.stryker.mutantCoverage?.perTest[id] ?? {}).map(Number);
      survey[id] = { file, timeSpentMs, covers, values: this.values };
      if (failure) {
        fs.appendFileSync(this.options.leftOut, `${file}: ${name}\n`);
        delete this.stryker.mutantCoverage?.perTest[id];
      } else tests.push({ id, name, fileName: file, timeSpentMs, status: 0 });
    }
    this.values = undefined;
    fs.writeFileSync(KILLS, '');
    fs.writeFileSync(SURVEY, JSON.stringify(survey));
    const { mutantCoverage = { static: {}, perTest: {} } } = this.stryker;
    return { status: 'complete', tests, mutantCoverage };
  }

  async mutantRun({ activeMutant, testFilter = [], hitLimit }) {
    // Stryker counts its lines and columns from 0 here, and from 1 in reports.
    if (this.options.only && !this.options.only.includes(nameOf(activeMutant, 1)))
      return { status: 'error', errorMessage: 'Left out by --only' };
    this.survey ??= JSON.parse(fs.readFileSync(SURVEY, 'utf8'));
    const withMutant = (test) => {
      Object.assign(this.stryker, { activeMutant: activeMutant.id, hitCount: 0, hitLimit });
      return this.attempt(test).finally(() =>
        Object.assign(this.stryker, { activeMutant: undefined, hitLimit: undefined }),
      );
    };
    const ids = likeliestFirst(activeMutant, testFilter, this.survey, readKills());
    let nrOfTests = 0;
    for (const id of ids.slice(0, this.options.most)) {
      const test = this.suite.load(this.survey[id].file).find((each) => each.id === id);
      nrOfTests += 1;
      const failure = await withMutant(test);
      // A test that now fails without the mutant too has shown nothing about it.
      if (!failure || (await this.attempt(test))) continue;
      // A busy machine can also make a test wait in vain, so that must happen twice.
      if (/^hangs|Gave up waiting/.test(failure) && !(await withMutant(test))) continue;
      fs.appendFileSync(KILLS, `${JSON.stringify([id, Number(activeMutant.id)])}\n`);
      return failure === 'hangs'
        ? { status: 'timeout', reason: `${test.name} hangs` }
        : { status: 'killed', killedBy: [id], failureMessage: failure, nrOfTests };
    }
    return { status: 'survived', nrOfTests };
  }

  /** Gives why the test failed, or nothing. */
  async attempt(test) {
    const ended = new AbortController();
    const watch = async () => {
      for (let tenths = 0; tenths < PATIENCE; tenths += 1) await sleep(100, null, ended);
      return 'hangs';
    };
    const aborted = new Promise((_, reject) => (this.abort = reject));
    const describe = (error) => String(error).slice(0, 500);
    const failure = await Promise.race([test.run(), aborted, watch()]).catch(describe);
    ended.abort();
    return test.cleanUp().then(() => failure, describe);
  }
}

module.exports = { Runner, removeScratch };

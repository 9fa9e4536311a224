const fs = require('node:fs');
const os = require('node:os');
const path = require('node:path');
const { parseArgs } = require('node:util');
const { ROOT, cleanUpAll } = require('../support/machine');
const { FULL, QUICK } = require('./plan');
const { formatTable, isMissed } = require('./report');
const { SERVERS, versionOf } = require('./servers');

/** The parts that are run on each database. The others are run on MariaDB. */
const ON_EACH = ['accept', 'mail', 'hash', 'guard', 'memory', 'timing', 'mixed'];
const PARTS = [...ON_EACH, 'idle', 'page', 'scale', 'soak', 'start', 'import', 'package'];
const USAGE = `Usage: npm run bench -- [--quick] [--profile] [--database ${Object.keys(SERVERS).join('|')}] [PART...]
Parts: ${PARTS.join(' ')}`;

function refuse(message) {
  console.error(message);
  process.exit(2);
}

function readArguments() {
  try {
    const { values, positionals } = parseArgs({
      options: {
        quick: { type: 'boolean' },
        profile: { type: 'boolean' },
        database: { type: 'string' },
      },
      allowPositionals: true,
    });
    const unknown = positionals.find((name) => !PARTS.includes(name));
    if (unknown) throw new Error(`There is no part "${unknown}"`);
    if (values.database && !Object.hasOwn(SERVERS, values.database))
      throw new Error(`There is no database "${values.database}"`);
    return { ...values, parts: positionals.length > 0 ? positionals : PARTS };
  } catch (error) {
    return refuse(`${error.message}\n${USAGE}`);
  }
}

function describeMachine() {
  return [
    `${os.availableParallelism()} cores (${os.cpus()[0].model})`,
    `${Math.round(os.totalmem() / 2 ** 30)} GiB`,
    `load average ${os.loadavg()[0].toFixed(1)}`,
    `Node ${process.version}`,
    `Better Auth ${require('./package.json').dependencies['better-auth']}`,
  ].join(', ');
}

/** Each part starts its own servers on its own databases. One that fails does not stop the others. */
async function runParts(parts, bench, stopping) {
  const { plan, profiles } = bench;
  const rows = [];
  const failed = [];
  for (const part of parts) {
    const started = performance.now();
    const overdue = setTimeout(
      () => stopping.abort(new Error(`${part} took over ${plan.mostMinutesPerPart} minutes`)),
      plan.mostMinutesPerPart * 60_000,
    );
    if (profiles) fs.mkdirSync(path.join(profiles, part), { recursive: true });
    try {
      const measuring = require(`./parts/${part}`)({ ...bench, part });
      rows.push(...(await Promise.race([measuring, rejection(stopping.signal)])));
      console.error(`${part}: ${Math.round((performance.now() - started) / 1000)} s`);
    } catch (error) {
      failed.push(part);
      console.error(`${part} failed:`, error);
    }
    await cleanUpAll().catch((error) => stopping.abort(error));
    clearTimeout(overdue);
    if (stopping.signal.aborted) break;
  }

  console.log(`\n${formatTable(rows)}\n`);
  if (failed.length > 0) console.log(`Failed: ${failed.join(', ')}`);
  if (profiles) console.log(`CPU profiles, whose making slows Sparekey: ${profiles}`);
  return failed.length === 0 && (plan === QUICK || !rows.some(isMissed));
}

async function runOn(dialect, parts, { plan, profiles }, stopping) {
  const { title, start, numbers, analyse } = SERVERS[dialect];
  const server = await start();
  // Cleaning up waits for the database, which may be in the middle of a long statement.
  const kill = () => server.signal('SIGKILL');
  stopping.signal.addEventListener('abort', kill);
  try {
    console.log(`\nOn ${title} ${await versionOf(dialect, server.url)}`);
    const bench = {
      plan,
      dialect,
      databaseUrl: server.url,
      numbers,
      analyse,
      profiles: profiles && path.join(profiles, dialect),
    };
    return await runParts(parts, bench, stopping);
  } finally {
    stopping.signal.removeEventListener('abort', kill);
    await server.remove();
  }
}

function rejection(signal) {
  return new Promise((_resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.onabort = () => reject(signal.reason);
  });
}

async function main() {
  const { parts, quick, profile, database } = readArguments();
  const turns = (database ? [database] : Object.keys(SERVERS))
    .map((dialect) => [
      dialect,
      parts.filter((part) => dialect === 'mysql' || ON_EACH.includes(part)),
    ])
    .filter(([, own]) => own.length > 0);
  if (turns.length === 0) refuse(`Only these parts run on that database: ${ON_EACH.join(' ')}`);
  for (const { title, isInstalled } of turns.map(([dialect]) => SERVERS[dialect]))
    if (!isInstalled) refuse(`${title} is not installed. Install it, or choose with --database`);

  const stopping = new AbortController();
  for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP'])
    process.on(signal, () => stopping.abort(`stopped by ${signal}`));
  process.on('uncaughtException', (error) => stopping.abort(error));

  // Everything temporary goes under one folder, so that a step which is cut short leaves nothing.
  const folder = fs.mkdtempSync(path.join(os.tmpdir(), 'sparekey-bench-'));
  // Under root, PostgreSQL runs as another user, who must be able to pass through.
  fs.chmodSync(folder, 0o711);
  process.env.TMPDIR = folder;
  process.on('exit', () => fs.rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));

  const plan = quick ? QUICK : FULL;
  const stamp = new Date().toISOString().replace(/\W/g, '');
  const profiles = profile && path.join(ROOT, '.data/profiles', stamp);
  console.log(describeMachine());
  console.log(`${plan.users} accounts, ${plan.clients} connections, rounds: ${plan.rounds}`);
  let passed = true;
  for (const [dialect, own] of turns) {
    if (!(await runOn(dialect, own, { plan, profiles }, stopping))) passed = false;
    if (stopping.signal.aborted) break;
  }
  if (stopping.signal.aborted) console.log(`Cut short: ${stopping.signal.reason}`);
  if (quick) console.log('A quick run shows that the parts work. Its figures say little.');
  return passed && !stopping.signal.aborted;
}

// Exits outright, since a part that was cut short may have left timers running.
main().then(
  (passed) => process.exit(passed ? 0 : 1),
  (error) => {
    console.error(error);
    process.exit(1);
  },
);

const path = require('node:path');
const { FORMATS } = require('../../../dist/src/passwords/formats');
const { createDatabase } = require('../../support/databases');
const { CLI } = require('../../support/processes');
const { PASSWORD } = require('../../support/visitor');
const { runNode, startServer } = require('../children');
const { ADDRESS_SQL, createPeople } = require('../people');
const { startSink } = require('../sink');

const OK = '{"status":"ok"';

/** Node's arguments for a `sparekey` command. */
function command(bench, ...args) {
  return [...profiling(bench), CLI, ...args];
}

function profiling({ profiles, part }) {
  return profiles ? ['--cpu-prof', `--cpu-prof-dir=${path.join(profiles, part)}`] : [];
}

async function createTables(bench, dialect = bench.dialect) {
  const db = await createDatabase(dialect, bench.databaseUrl);
  await runNode([CLI, 'migrate'], { DATABASE_URL: db.url });
  return db;
}

async function createAccounts(bench, count) {
  const db = await createTables(bench);
  const { hash } = await FORMATS.argon2id.hash(PASSWORD);
  await db.query(
    `INSERT INTO sparekey_users (id, email, password, created_at)
     SELECT seq, ${ADDRESS_SQL}, ?, ${Date.now()} FROM ${bench.numbers(count)}`,
    [hash],
  );
  await db.query(bench.analyse('sparekey_users'));
  return { db, people: createPeople(count) };
}

/** A request comes from a new client address, unless `client` is null: then from the socket's own. */
function requests(people) {
  const post = (route, json, client = people.client()) => ({
    path: `/user/${route}`,
    json,
    headers: client ? { 'X-Forwarded-For': client } : {},
    proof: OK,
  });
  return {
    forgot: (email, client) => post('forgot-password', { email }, client),
    signUp: (email) => post('sign-up', { email }),
    signIn: (email) => ({
      ...post('login', { email, password: PASSWORD }),
      proof: 'Set-Cookie: sparekey=',
    }),
    failSignIn: (email) => ({
      ...post('login', { email, password: `not ${PASSWORD}` }),
      status: 401,
      proof: 'credentials-wrong',
    }),
    // To the same password, so that any account can still sign in afterwards.
    reset: (token) => post('reset-password', { token, password1: PASSWORD, password2: PASSWORD }),
    forgotPage: () => ({ path: '/user/forgot-password', proof: 'name="email"' }),
    resetPage: (token) => ({
      path: `/user/reset-password?token=${token}`,
      proof: 'name="password1"',
    }),
    accountPage: (email, signedIn) => ({
      path: '/user/account',
      headers: { Cookie: /sparekey=[^;]+/.exec(signedIn.head)[0] },
      proof: email,
    }),
  };
}

/** The built `sparekey serve`. Every throttle counts; those that have a setting never refuse. */
function startSparekey(bench, accounts, ...flags) {
  return start(bench, accounts, command(bench, 'serve', ...flags));
}

/** The same, mounted in an app that has a route of its own behind `requireUser`. */
function startHost(bench) {
  return start(bench, undefined, [...profiling(bench), require.resolve('../programs/host.js')]);
}

async function start(bench, accounts, args) {
  const { db, people } = accounts ?? (await createAccounts(bench, bench.plan.users));
  const sink = await startSink();
  const server = await startServer(args, {
    DATABASE_URL: db.url,
    EMAIL_HOST: '127.0.0.1',
    EMAIL_PORT: sink.port,
    SENDER_ADDRESS: 'no-reply@example.com',
    TRUST_PROXY: 'loopback',
    IP_LIMIT_PER_MINUTE: 1e9,
    RESET_LIMIT_PER_HOUR: 1e9,
    RESET_COOLDOWN_SECONDS: 0,
    NODE_OPTIONS: bench.nodeOptions,
  });
  const isIdle = async () =>
    (await db.query('SELECT 1 FROM sparekey_jobs WHERE run_at IS NOT NULL LIMIT 1')).length === 0;
  return { name: 'Sparekey', ...server, ...requests(people), db, people, sink, isIdle };
}

module.exports = { command, createTables, createAccounts, startSparekey, startHost };

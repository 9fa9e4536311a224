const { randomBytes } = require('node:crypto');
const { createDatabase } = require('../../support/databases');
const { PASSWORD } = require('../../support/visitor');
const { runNode, startServer } = require('../children');
const { ADDRESS_SQL, createPeople } = require('../people');
const { startSink } = require('../sink');

const PROGRAM = require.resolve('../programs/better-auth.mjs');
const SETTINGS = { BETTER_AUTH_SECRET: randomBytes(32).toString('hex'), BETTER_AUTH_TELEMETRY: 0 };

async function createAccounts({ dialect, databaseUrl, plan, numbers, analyse }) {
  const db = await createDatabase(dialect, databaseUrl);
  const output = await runNode([PROGRAM, 'prepare', PASSWORD], {
    ...SETTINGS,
    DATABASE_URL: db.url,
  });
  await db.query(
    `INSERT INTO \`user\` (id, name, email, \`emailVerified\`, \`createdAt\`, \`updatedAt\`)
     SELECT MD5(CONCAT(seq)), 'Someone', ${ADDRESS_SQL}, TRUE, NOW(), NOW() FROM ${numbers(plan.users)}`,
  );
  await db.query(
    `INSERT INTO account (id, \`accountId\`, \`providerId\`, \`userId\`, password, \`createdAt\`, \`updatedAt\`)
     SELECT id, id, 'credential', id, ?, NOW(), NOW() FROM \`user\``,
    [/^hash (\S+)$/m.exec(output)[1]],
  );
  for (const table of ['user', 'account']) await db.query(analyse(table));
  return { db, people: createPeople(plan.users) };
}

function requests(people) {
  const post = (route, json, proof, client = people.client()) => ({
    path: `/api/auth/${route}`,
    json,
    headers: client ? { 'X-Forwarded-For': client } : {},
    proof,
  });
  return {
    forgot: (email, client) => post('request-password-reset', { email }, '"status":true', client),
    signIn: (email) => post('sign-in/email', { email, password: PASSWORD }, 'session_token='),
  };
}

/** Better Auth, in the shape of `startSparekey`. It has no jobs beyond the mails themselves. */
async function startPeer(bench, accounts) {
  const { db, people } = accounts ?? (await createAccounts(bench));
  const sink = await startSink();
  const server = await startServer([PROGRAM, 'serve'], {
    ...SETTINGS,
    DATABASE_URL: db.url,
    EMAIL_PORT: sink.port,
  });
  return {
    name: 'Better Auth',
    ...server,
    ...requests(people),
    db,
    people,
    sink,
    isIdle: () => true,
  };
}

module.exports = { startPeer };

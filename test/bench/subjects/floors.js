const { availableParallelism } = require('node:os');
const { FORMATS } = require('../../../dist/src/passwords/formats');
const { createDatabase } = require('../../support/databases');
const { PASSWORD } = require('../../support/visitor');
const { startServer } = require('../children');

/** Express with one INSERT a request. */
async function startInsertFloor({ dialect, databaseUrl }) {
  const db = await createDatabase(dialect, databaseUrl);
  await db.query('CREATE TABLE requests (id SERIAL, email VARCHAR(255) NOT NULL)');
  const program = require.resolve('../programs/one-insert.js');
  const server = await startServer([program], { DATABASE_URL: db.url });
  return { ...server, db, insert: (email) => ({ path: '/', json: { email }, proof: '"ok"' }) };
}

/** The least of a reset that has a transaction of its own, on the tables and the mail server of `sparekey`. */
function startResetFloor({ db, sink }) {
  const program = require.resolve('../programs/bare-reset.js');
  return startServer([program], { DATABASE_URL: db.url, EMAIL_PORT: sink.port });
}

/** Argon2id with Sparekey's parameters and nothing around it, one hash a core. */
async function hashBare(seconds) {
  const started = performance.now();
  let done = 0;
  async function repeat() {
    while (performance.now() - started < seconds * 1000) {
      await FORMATS.argon2id.hash(PASSWORD);
      done += 1;
    }
  }
  await Promise.all(Array.from({ length: availableParallelism() }, repeat));
  return { rate: (done * 1000) / (performance.now() - started), refused: [] };
}

module.exports = { startInsertFloor, startResetFloor, hashBare };

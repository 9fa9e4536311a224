const { withConnection } = require('../connection');
const { findScans, withGeneralLog } = require('../explain');
const { fetchLinks, settle } = require('../links');
const { alternate } = require('../load');
const { ADDRESS_SQL } = require('../people');
const { atMost, figure } = require('../report');
const { median } = require('../statistics');
const { createAccounts, startSparekey } = require('../subjects/sparekey');

const HOUR = 3_600_000;
const STEPS = ['forgot', 'reset page', 'reset', 'sign-in', 'account page'];

/** A token for every account; and sign-ins, counters and jobs that were given up, since any plan will do for an empty table. */
async function populate(bench, count) {
  const accounts = await createAccounts(bench, count);
  const { db } = accounts;
  const now = Date.now();
  const tenth = `seq_1_to_${count / 10}`;
  await db.query(
    `INSERT INTO sparekey_reset_tokens (id, email, serial, purpose, token, user_id, fingerprint, created_at, expiration)
     SELECT LPAD(seq, 32, '0'), ${ADDRESS_SQL}, 1, 'reset', SHA2(seq, 256), seq, SHA2(-seq, 256), ${now}, ${now + HOUR}
     FROM seq_1_to_${count}`,
  );
  await db.query(
    `INSERT INTO sparekey_sessions (id, user_id, stage, fingerprint, client, device, created_at, seen_at, expiration)
     SELECT SHA2(seq, 256), seq * 10, 'signed-in', '', '', '', ${now}, ${now}, ${now + HOUR} FROM ${tenth}`,
  );
  await db.query(
    `INSERT INTO sparekey_counters (id, hits, expiration)
     SELECT CONCAT('client:', MD5(seq)), 1, ${now + HOUR} FROM ${tenth}`,
  );
  await db.query(
    `INSERT INTO sparekey_jobs (id, kind, payload, attempts, last_error, created_at, failed_at)
     SELECT MD5(seq), 'reset', '{}', 1, 'No such user', ${now}, ${now} FROM ${tenth}`,
  );
  await db.query(
    'ANALYZE TABLE sparekey_users, sparekey_reset_tokens, sparekey_sessions, sparekey_counters, sparekey_jobs',
  );
  return accounts;
}

/** Follows each link to the signed-in page, and gives the milliseconds of each step. */
function useLinks(sparekey, links) {
  return withConnection(sparekey, async (connection) => {
    const times = { 'reset page': [], reset: [], 'sign-in': [], 'account page': [] };
    async function step(name, request) {
      const response = await connection.send(request);
      times[name].push(response.ms);
      return response;
    }
    for (const { email, token } of links) {
      await step('reset page', sparekey.resetPage(token));
      await step('reset', sparekey.reset(token));
      const signedIn = await step('sign-in', sparekey.signIn(email));
      await step('account page', sparekey.accountPage(email, signedIn));
    }
    return times;
  });
}

async function travel(sparekey, count) {
  const { links, latencies } = await fetchLinks(sparekey, count);
  const times = await useLinks(sparekey, links);
  await settle(sparekey, sparekey.sink.links);
  return { forgot: latencies, ...times };
}

/** Requests are logged with no worker running, so that every statement is on a request's path. */
async function explain(bench, accounts) {
  const { db, people } = accounts;
  const sparekey = await startSparekey(bench, accounts);
  let links;
  const sending = await findScans(db, async () => ({ links } = await fetchLinks(sparekey, 2)));
  await sparekey.stop();
  const pages = await startSparekey(bench, accounts, '--no-worker');
  const requests = await findScans(db, async () => {
    await useLinks(pages, links);
    await withConnection(pages, async (connection) => {
      for (const request of [pages.forgot, pages.signUp, pages.failSignIn])
        for (const email of [people.known(), people.unknown()])
          await connection.send(request(email));
    });
  });
  const row = (name, { explained, scans }) => ({
    name,
    value: scans.length,
    note: [`${explained} statements explained`, ...scans].join('\n    '),
  });
  return [
    { ...row("Scans on requests' paths", requests), target: atMost(0) },
    row('Scans while the worker sends a link', sending),
  ];
}

module.exports = async function scale(bench) {
  const { plan } = bench;
  const [few, many] = [plan.users, plan.manyUsers].map((count) => count.toLocaleString('en'));
  const small = await startSparekey(bench, await populate(bench, plan.users));
  const large = await startSparekey(bench, await populate(bench, plan.manyUsers));
  const rounds = await alternate(plan, null, {
    small: () => travel(small, plan.journeys),
    large: () => travel(large, plan.journeys),
  });
  await small.stop();
  await large.stop();

  const latencies = STEPS.map((step) => {
    const typical = (size) => median(rounds[size].flatMap((times) => times[step]));
    return {
      name: `Median latency at ${many} users and tokens: ${step}`,
      value: typical('large'),
      unit: 'ms',
      against: { value: typical('small'), short: `at ${few}` },
      target: atMost(1.2),
      note: `${figure(typical('small'))} ms at ${few}`,
    };
  });
  return [...latencies, ...(await withGeneralLog(large.db, () => explain(bench, large)))];
};

import { hashSync } from '@node-rs/argon2';
import { ANA, siteWithAna, statuses, times } from '../support/accounts';
import {
  createDatabase,
  createMigratedDatabase,
  onEachDatabase,
  onEachServer,
} from '../support/databases';
import { startHost } from '../support/host';
import { afterwards } from '../support/machine';
import { startSite } from '../support/site';
import { NEW_PASSWORD, PASSWORD } from '../support/visitor';
import { Database } from '../../src/db/database';

/** The statements that an instance sends during `work`, but for the one that looks for a failover. */
async function statementsOf({ sequelize }, work) {
  const sent = [];
  sequelize.addHook('afterQuery', 'count', ({ transaction }, { sql }) => {
    if (!sql.includes('read_only')) sent.push({ sql, isAlone: !transaction });
  });
  await work();
  sequelize.removeHook('afterQuery', 'count');
  return sent;
}

async function commitsOf({ instance }, work) {
  const sent = await statementsOf(instance.db, work);
  return sent.filter(({ sql, isAlone }) => (isAlone ? !/^SELECT/.test(sql) : /COMMIT;/.test(sql)))
    .length;
}

/** Ana's site once more, with no worker whose statements could be counted. */
async function quietSite(dialect, settings = {}) {
  const first = await siteWithAna(dialect);
  await first.settle();
  await first.instance.close();
  first.clock.stopAt(first.clock() + 61_000);
  return startSite(dialect, settings, { ...first, worker: false });
}

onEachDatabase((dialect) => {
  test('a reset request is one commit, and a sign-in two', async () => {
    const site = await quietSite(dialect);
    for (let turn = 0; turn < 2; turn += 1) {
      const forgot = () => site.post('/forgot-password', { email: ANA }).expect(200);
      expect(await commitsOf(site, forgot)).toBe(1);
      expect(await commitsOf(site, () => site.visitor().signIn(ANA).expect(200))).toBe(2);
    }
    expect(await site.db.count('sparekey_jobs')).toBe(2);
    expect(await site.db.count("sparekey_audit_entries WHERE event = 'sign-in'")).toBe(2);
    expect(
      await site.db.query("SELECT hits, pending FROM sparekey_counters WHERE id LIKE 'client:%'"),
    ).toEqual([{ hits: 2, pending: 0 }]);
    expect(
      await site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%' AND hits + pending = 0"),
    ).toBe(2);
  });

  test('callers who want the queue’s depth at once share one count', async () => {
    const { instance } = await quietSite(dialect);
    const ask = () => times(20, () => instance.queue.isCrowdedWithRetries());
    expect(await statementsOf(instance.db, ask)).toHaveLength(1);
  });

  test('requests over two instances are queued up to the client’s limit, and not one more', async () => {
    const first = await quietSite(dialect, { IP_LIMIT_PER_MINUTE: '7' });
    const second = await startSite(dialect, first.env, { ...first, worker: false });
    const answers = await times(30, (index) =>
      [first, second][index % 2].post('/forgot-password', { email: `n${index}@example.com` }),
    );
    expect(statuses(answers)).toEqual({ 200: 7, 429: 23 });
    expect(await first.db.count("sparekey_jobs WHERE kind = 'reset'")).toBe(7);
  });

  test('a client past its limit leaves no count on the accounts that it names', async () => {
    const site = await quietSite(dialect, { IP_LIMIT_PER_MINUTE: '2' });
    const guess = (name) => site.signIn(`${name}@example.com`);
    for (const status of [401, 401, 429]) await guess('first').expect(status);
    const before = await site.db.count('sparekey_counters');
    expect(statuses(await times(20, (index) => guess(`n${index}`)))).toEqual({ 429: 20 });
    expect(await site.db.count('sparekey_counters')).toBe(before);
  });

  test('a sign-in that cannot be stored fails alone, and leaves no entry', async () => {
    const site = await quietSite(dialect);
    const { sessions } = site.instance;
    const build = sessions.build.bind(sessions);
    jest.spyOn(sessions, 'build').mockImplementationOnce((...given) => {
      const { session, secret } = build(...given);
      return { session: { ...session, device: null }, secret };
    });
    expect(statuses(await times(8, () => site.visitor().signIn(ANA)))).toEqual({ 200: 7, 500: 1 });
    expect(await site.db.count("sparekey_audit_entries WHERE event = 'sign-in'")).toBe(7);
    expect(await site.db.count("sparekey_counters WHERE id LIKE 'sign-in-%' AND hits > 0")).toBe(0);
  });

  test('a host’s route behind requireUser costs one statement, and gives each visitor their own account', async () => {
    const selects = jest.spyOn(Database.prototype, 'select');
    afterwards(() => selects.mockRestore());
    const host = await startHost({ signup: 'open' }, { db: await createMigratedDatabase(dialect) });
    host.app.get('/user/mine', host.sparekey.requireUser, (_req, res) =>
      res.json(res.locals.sparekeyUser),
    );
    const people = [ANA, 'bo@example.com', 'cy@example.com'];
    const visitors = people.map(() => host.visitor());
    for (const [index, email] of people.entries()) {
      await host.signUp(email);
      await visitors[index].signIn(email).expect(200);
    }
    const answers = await times(12, (index) => visitors[index % 3].get('/mine'));
    expect(answers.map(({ body }) => body.email)).toEqual(Array(4).fill(people).flat());

    await host.settle();
    const sent = await statementsOf(selects.mock.contexts[0], () =>
      visitors[0].get('/mine').expect(200),
    );
    expect(sent.filter(({ sql }) => !sql.includes('sparekey_jobs'))).toHaveLength(1);
  });
});

const ROWS = 3000;
const hex = (number, length) => number.toString(16).padStart(length, '0');
const IDS = {
  mysql: {
    INT: String,
    'BIGINT UNSIGNED': (number) => String(2n ** 63n + BigInt(number)),
    'DECIMAL(20)': String,
    'VARCHAR(40) CHARSET latin1': (number) => `'é${number}'`,
    'CHAR(32) COLLATE utf8mb4_unicode_ci': (number) => `'${hex(number, 32)}'`,
    'BINARY(16)': (number) => `UNHEX('${hex(number, 32)}')`,
  },
  postgres: {
    integer: String,
    bigint: (number) => String(2n ** 63n - BigInt(number)),
    numeric: String,
    uuid: (number) => `'${hex(number, 32)}'`,
    text: (number) => `'é${number}'`,
    'varchar(40) COLLATE "POSIX"': (number) => `'n${number}'`,
    'char(32)': (number) => `'n${number}'`,
    bytea: (number) => `decode('${hex(number, 32)}', 'hex')`,
  },
};

function onBothConnections(db, sql) {
  return db.transaction((one) =>
    db.transaction(async (other) => [
      ...(await db.select(sql, [], one)),
      ...(await db.select(sql, [], other)),
    ]),
  );
}

/** The rows that the server has read so far for an instance with two connections. */
const ROWS_READ = {
  async mysql(db) {
    const counts = await onBothConnections(db, "SHOW SESSION STATUS LIKE 'Handler_read%'");
    return counts.reduce((sum, { Value }) => sum + Number(Value), 0);
  },
  async postgres(db) {
    await onBothConnections(db, 'SELECT pg_stat_force_next_flush()');
    const sql =
      'SELECT SUM(seq_tup_read + COALESCE(idx_tup_fetch, 0)) AS n FROM pg_stat_user_tables';
    return Number((await db.select(sql))[0].n);
  },
};

onEachServer('among thousands of accounts', (dialect) => {
  const hash = hashSync(PASSWORD, { memoryCost: 19 * 1024, timeCost: 2 });
  const values = (id) =>
    Array.from({ length: ROWS }, (_, n) => `(${id(n + 1)}, 'n${n}@example.com', '${hash}', 0)`);

  async function expectFewRowsRead(site, table) {
    await site.db.query(`ANALYZE ${dialect === 'mysql' ? 'TABLE' : ''} ${table}`);
    // The first sign-in starts the survey of hashes, which does read them all.
    await site.signIn('n7@example.com').expect(200);
    await site.instance.decoys.surveying;
    const before = await ROWS_READ[dialect](site.instance.db);
    const email = 'n1500@example.com';
    await site.reset((await site.requestLink(email)).token).expect(200);
    await site.signIn(email, NEW_PASSWORD).expect(200);
    expect((await site.get('/account').expect(200)).text).toContain(email);
    const read = (await ROWS_READ[dialect](site.instance.db)) - before;
    expect(read).toBeGreaterThan(0);
    expect(read).toBeLessThan(ROWS / 2);
  }

  test('no request reads through our own users table', async () => {
    const site = await startSite(dialect, { DATABASE_POOL_SIZE: '2' });
    await site.db.query(
      `INSERT INTO sparekey_users (id, email, password, created_at) VALUES ${values(String)}`,
    );
    await expectFewRowsRead(site, 'sparekey_users');
  });

  test.each(Object.entries(IDS[dialect]))(
    'no request reads through a host’s table whose ids are %s',
    async (type, id) => {
      const db = await createDatabase(dialect);
      // A sign-in's row has `id` and `created_at` too, which must not confuse USERS_WHERE.
      await db.query(
        `CREATE TABLE members (id ${type} PRIMARY KEY, email VARCHAR(100), password VARCHAR(255), created_at INT)`,
      );
      await db.query(`INSERT INTO members VALUES ${values(id)}`);
      await db.query(
        `CREATE INDEX by_address ON members (${dialect === 'mysql' ? 'email' : 'lower(email)'})`,
      );
      const settings = {
        DATABASE_POOL_SIZE: '2',
        USERS_TABLE: 'members',
        USERS_WHERE: 'created_at = 0 AND id IS NOT NULL AND members.email IS NOT NULL',
        PASSWORD_FORMAT: 'argon2id',
      };
      await expectFewRowsRead(await startSite(dialect, settings, { db }), 'members');
    },
  );
});

import nodeConsole from 'node:console';
import { Sequelize } from 'sequelize';
import { optionsLike } from '../../src/db/connection';
import { MIGRATIONS } from '../../src/db/migrations';
import { ANA, siteWithAna, statuses, times } from '../support/accounts';
import { createDatabase, onPostgres } from '../support/databases';
import { afterwards, describeIf, ROOT } from '../support/machine';
import { hasPgBouncer, startPgBouncer } from '../support/postgres';
import { launch, sparekey } from '../support/processes';
import { KEY, startSite } from '../support/site';
import { PASSWORD } from '../support/visitor';
import { useEverything } from './everything';

const indexesIn = async (db, schema) =>
  db.query('SELECT indexname FROM pg_indexes WHERE schemaname = ? AND tablename <> ? ORDER BY 1', [
    schema,
    'sparekey_migrations',
  ]);

onPostgres('on PostgreSQL alone', () => {
  test('a transaction that swallows an error fails, rather than report a commit that did not happen', async () => {
    const site = await startSite('postgres');
    const { db } = site.instance;
    const warn = jest.spyOn(nodeConsole, 'warn').mockReturnValue();
    afterwards(() => warn.mockRestore());
    const swallowing = db.transaction((transaction) =>
      db.select('SELECT 1 / 0', [], transaction).catch(() => []),
    );
    await expect(swallowing).rejects.toThrow('transaction is aborted');
    await site.signUp(ANA);
  });

  test('a NUL in any field fails no statement', async () => {
    const site = await siteWithAna('postgres');
    const visitor = site.visitor({ 'Accept-Language': 'de' });
    await visitor.post('/forgot-password', { email: ANA, next: '/a\0b' }).expect(200);
    await visitor.forgot('a\0@example.com').expect(400);
    await visitor.reset('a\0b').expect(400);
    expect((await visitor.signIn(`${ANA}\0`)).status).toBeLessThan(500);
    await visitor.signIn(ANA, `${PASSWORD}\0`).expect(401);
    const { users, queue, audit } = site.instance;
    expect([await users.byId('1\0'), await queue.find('\0'), await audit.ofUser('\0', 1)]).toEqual([
      null,
      null,
      [],
    ]);
    expect(await users.withAddress('a\0@example.com')).toEqual([]);
    await site.settle();
    expect(site.log.lines.filter(({ level }) => level !== 'info')).toEqual([]);
  });

  test('attempts that settle the same counters from two instances never deadlock', async () => {
    const first = await startSite('postgres');
    const sites = [first, await startSite('postgres', {}, first)];
    const counted = ['a', 'b', 'c'].map((name) => [{ name, most: 1000, window: 60_000 }, ANA]);
    const conflicts = jest.spyOn(first.instance.db.dialect, 'isConflict');
    afterwards(() => conflicts.mockRestore());
    await times(12, async (index) => {
      for (let round = 0; round < 15; round += 1)
        await sites[index % 2].instance.counters.attempt(counted, async () => true, Boolean);
    });
    expect(conflicts.mock.calls.map(([error]) => error.message)).toEqual([]);
    expect(await first.db.count('sparekey_counters WHERE hits = 0 AND pending = 0')).toBe(3);
  });

  test('the schema in the URL holds the tables, by either way to migrate, beside another installation', async () => {
    const db = await createDatabase('postgres');
    const other = await startSite('postgres', {}, { db });
    const inSchema = (name) => ({ DATABASE_URL: `${db.url}?schema=${name}` });
    expect(await sparekey(['migrate'], inSchema('absent'))).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('names the schema "absent"'),
    });

    await db.query('CREATE SCHEMA "My Shop"; CREATE SCHEMA cli; CREATE SCHEMA host');
    const site = await startSite('postgres', inSchema('My Shop'), { db });
    await site.signUp(ANA);
    await other.signIn(ANA).expect(401);
    const cli = [require.resolve('sequelize-cli/lib/sequelize'), 'db:migrate'];
    expect(
      await launch(process.execPath, cli, { cwd: ROOT, env: inSchema('cli') }).ended,
    ).toMatchObject({ code: 0, stderr: '' });
    // This is what sequelize-cli does when the settings hold a host's instance.
    const host = new Sequelize(db.url, { dialectOptions: { options: '-c search_path=host' } });
    const likeHost = new Sequelize(optionsLike(host));
    afterwards(() => likeHost.close());
    await likeHost.authenticate();
    for (const { up } of MIGRATIONS) await up(likeHost.getQueryInterface(), Sequelize);
    for (const schema of ['My Shop', 'cli', 'host'])
      expect(await indexesIn(db, schema)).toEqual(await indexesIn(db, 'public'));
    expect(
      await db.count(
        "information_schema.columns WHERE table_name LIKE 'sparekey%' AND data_type = 'character varying' AND collation_name IS DISTINCT FROM 'C'",
      ),
    ).toBe(0);
  });

  test('a default isolation level of SERIALIZABLE fails no request', async () => {
    const db = await createDatabase('postgres');
    await db.query(`ALTER DATABASE ${db.name} SET default_transaction_isolation = serializable`);
    const site = await startSite('postgres', {}, { db });
    await site.signUp(ANA);
    expect(statuses(await times(8, () => site.visitor().signIn(ANA)))).toEqual({ 200: 8 });
  });

  test('doctor warns of an encoding that cannot hold every address', async () => {
    const [{ version }] = await (
      await createDatabase('postgres')
    ).query("SELECT current_setting('server_version_num') AS version");
    const clauses = `TEMPLATE template0 ENCODING 'LATIN1' LOCALE 'C' ${version >= 150_000 ? 'LOCALE_PROVIDER libc' : ''}`;
    const { url } = await createDatabase('postgres', undefined, { clauses });
    expect((await sparekey(['doctor'], { DATABASE_URL: url })).stdout).toContain(
      'Its encoding is LATIN1',
    );
  });

  describeIf(hasPgBouncer, 'pgbouncer is not installed')(
    'behind PgBouncer in transaction mode',
    () => {
      test('migrations race safely, everything works, and no setting or lock is left for other clients', async () => {
        const db = await createDatabase('postgres');
        const bouncer = await startPgBouncer(db.url);
        afterwards(bouncer.remove);
        const env = {
          DATABASE_URL: `${bouncer.url}?schema=public&pgbouncer=true`,
          ENCRYPTION_KEYS: KEY,
        };
        const runs = await times(2, () => sparekey(['migrate'], env));
        expect(runs.map(({ code, stderr }) => [code, stderr])).toEqual([
          [0, ''],
          [0, ''],
        ]);
        const site = await startSite('postgres', env, { db });
        await useEverything(site);
        expect((await site.run('doctor')).code).toBe(0);

        const changed =
          "SELECT name FROM pg_settings WHERE source = 'session' AND name <> 'application_name'";
        expect((await times(9, () => site.instance.db.select(changed))).flat()).toEqual([]);
        expect(
          await db.count(
            `pg_locks JOIN pg_database d ON d.oid = database WHERE locktype = 'advisory' AND datname = '${db.name}'`,
          ),
        ).toBe(0);
      });
    },
  );
});

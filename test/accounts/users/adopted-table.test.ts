import { pbkdf2Sync } from 'node:crypto';
import bcrypt from 'bcrypt';
import { binder } from '../../../src/db/binder';
import { ANA, codeOf, enrol } from '../../support/accounts';
import {
  createDatabase,
  onEachDatabase,
  onEachServer,
  onMysql,
  onPostgres,
} from '../../support/databases';
import { sparekey } from '../../support/processes';
import { KEY, startSite } from '../../support/site';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const HASH = bcrypt.hashSync(PASSWORD, 4);
const USUAL = 'id INTEGER PRIMARY KEY, email VARCHAR(255), password VARCHAR(60)';

async function createTable(dialect, columns, rows) {
  const db = await createDatabase(dialect);
  if (columns.includes('citext')) await db.query('CREATE EXTENSION citext');
  if (columns.includes('caseless'))
    await db.query(
      "CREATE COLLATION caseless (provider = icu, locale = 'und-u-ks-level1', deterministic = false)",
    );
  await db.query(`CREATE TABLE Users (${columns})`);
  for (const row of rows)
    await db.query(`INSERT INTO Users VALUES (${row.map(() => '?').join()})`, row);
  return db;
}

async function adopt(dialect, columns, rows, settings = {}) {
  const db = await createTable(dialect, columns, rows);
  return startSite(
    dialect,
    { USERS_TABLE: 'Users', PASSWORD_FORMAT: 'bcrypt', ...settings },
    { db },
  );
}

onEachDatabase((dialect) => {
  test('a reset writes the password and salt columns as the host reads them, and nothing else', async () => {
    const site = await adopt(
      dialect,
      '`user id` INTEGER PRIMARY KEY, `order` VARCHAR(100), pw VARCHAR(88), salt VARCHAR(128), `updatedAt` VARCHAR(20)',
      [
        [7, ' Ana@Example.com', null, null, 'then'],
        [8, 'bo@example.com', 'x', 'y', 'then'],
      ],
      {
        USERS_ID_COLUMN: 'user id',
        USERS_EMAIL_COLUMN: 'order',
        USERS_PASSWORD_COLUMN: 'pw',
        USERS_SALT_COLUMN: 'salt',
        PASSWORD_FORMAT: 'pbkdf2-salt-column',
      },
    );
    const typed = 'cre\u0300me bru\u0302le\u0301e ５ times';
    const mail = await site.requestLink(ANA);
    expect(mail.recipient).toBe('Ana@example.com');
    await site.reset(mail.token, typed).expect(200);

    const [ana, bo] = await site.db.query('SELECT * FROM Users ORDER BY 1');
    expect(ana).toEqual({
      'user id': 7,
      order: ' Ana@Example.com',
      updatedAt: 'then',
      salt: expect.stringMatching(/^[0-9a-f]{128}$/),
      pw: pbkdf2Sync(typed, ana.salt, 10_000, 64, 'sha512').toString('base64'),
    });
    expect(bo).toMatchObject({ pw: 'x', salt: 'y' });
    await site.signIn(ANA, typed).expect(200);
    await site.post('/sign-up', { email: ANA }).expect(404);
  });

  test.each([
    ['BIGINT', '9007199254740993', '9007199254740992'],
    [
      dialect === 'postgres' ? 'uuid' : 'VARCHAR(40)',
      '0b9f0c1e-6f1d-4c57-9d3a-5a1e2f7c8d01',
      '0b9f0c1e-6f1d-4c57-9d3a-5a1e2f7c8d02',
    ],
    ['CHAR(36)', '0b9f0c1e-6f1d-4c57-9d3a-5a1e2f7c8d01', '0b9f0c1e-6f1d-4c57-9d3a-5a1e2f7c8d02'],
    [
      'BINARY(16)',
      Buffer.from('ff9f0c1e6f1d4c579d3a5a1e2f7c8d01', 'hex'),
      Buffer.from('ff9f0c1e6f1d4c579d3a5a1e2f7c8d02', 'hex'),
    ],
  ])('an id of type %s names one row', async (type, id, neighbour) => {
    const site = await adopt(
      dialect,
      `id ${type} PRIMARY KEY, email VARCHAR(255), password VARCHAR(60)`,
      [
        [neighbour, 'bo@example.com', HASH],
        [id, ANA, HASH],
      ],
    );
    await site.reset((await site.requestLink(ANA)).token).expect(200);
    await site.signIn(ANA, NEW_PASSWORD).expect(200);
    expect((await site.get('/account').accept('json')).body.user).toEqual({
      id: id.toString('hex'),
      email: ANA,
    });
    expect(await site.db.query('SELECT email FROM Users WHERE password = ?', [HASH])).toEqual([
      { email: 'bo@example.com' },
    ]);

    // Such ids come from an operator, or from rows about another table.
    const { db, users } = site.instance;
    await db.transaction(async (transaction) => {
      for (const stranger of [
        '',
        'abc',
        '1.5',
        '9'.repeat(19),
        '9'.repeat(99),
        "' OR 1=1",
        '漢😀',
        'a\0b',
      ]) {
        expect(await users.byId(stranger, transaction)).toBeNull();
        const { bind, values } = binder();
        const where = db.dialect.compareId(users.table.id, '=', stranger, bind);
        await db.sequelize.query(`UPDATE Users SET password = NULL WHERE ${where}`, {
          bind: values,
          transaction,
        });
      }
    });
    expect(await site.db.count('Users WHERE password IS NULL')).toBe(0);
  });

  const collated = (...names) => names.map((name) => `VARCHAR(100) COLLATE \`${name}\``);
  const columnTypes = {
    sqlite: collated('BINARY', 'NOCASE'),
    mysql: collated(
      'utf8mb4_general_ci',
      'utf8mb4_unicode_ci',
      'utf8mb4_bin',
      'utf8mb4_turkish_ci',
      'utf8mb3_general_ci',
      'latin1_swedish_ci',
      'latin1_bin',
      'binary',
    ),
    postgres: ['text', 'citext', 'CHAR(100)', ...collated('C', 'tr-x-icu', 'caseless')],
  };
  test.each(columnTypes[dialect])(
    'in a column of type %s, case is ignored and accents are not',
    async (type) => {
      const rows = [
        [1, 'JOSE@example.com', HASH],
        [2, 'ÉLISE@example.com', HASH],
        [3, 'IVAN@XN--BCHER-KVA.example', HASH],
      ];
      const site = await adopt(
        dialect,
        `id INTEGER PRIMARY KEY, email ${type}, password VARCHAR(60)`,
        rows,
      );
      for (const email of [
        'josé@example.com',
        'elise@example.com',
        '😀漢@example.com',
        'jose@example.com',
        'élise@example.com',
        'ivan@bücher.example',
      ])
        await site.forgot(email).expect(200);
      await site.settle();
      expect(site.smtp.mails.map(({ recipient }) => recipient.split('@')[0]).sort()).toEqual([
        'IVAN',
        'JOSE',
        'ÉLISE',
      ]);
      expect(site.log.lines.filter(({ level }) => level !== 'info')).toEqual([]);
    },
  );

  test('duplicate addresses are reported, never guessed between', async () => {
    const site = await adopt(dialect, USUAL, [
      [1, ANA, HASH],
      [2, 'ANA@example.com', HASH],
    ]);
    await site.forgot(ANA).expect(200);
    await site.signIn(ANA).expect(401);
    await site.settle();
    expect(site.smtp.mails).toEqual([]);
    expect(site.log.text()).toContain('The accounts 1, 2 share one address');
    expect(await site.run('users', 'link', ANA)).toMatchObject({ code: 1, stdout: '' });
    expect((await site.run('doctor')).stdout).toMatch(
      /warn +users table: Several accounts share an address.*ana@example.com/i,
    );
  });

  test('a disabled row cannot reset or sign in, and loses its links and sign-ins', async () => {
    const site = await adopt(
      dialect,
      `${USUAL}, state VARCHAR(10)`,
      [
        [1, ANA, HASH, '$gone'],
        [2, ANA, HASH, null],
      ],
      { USERS_WHERE: "state IS NULL OR state <> '$gone'" },
    );
    await site.signIn(ANA).expect(200);
    const { token } = await site.requestLink(ANA);
    await site.db.query("UPDATE Users SET state = '$gone'");
    expect(await site.isSignedIn()).toBe(false);
    await site.reset(token).expect(410);
    await site.signIn(ANA).expect(401);
    expect((await site.run('users', 'sign-out', ANA)).stdout).toBe('Sign-ins ended: 1\n');
  });

  test("accounts in Sparekey's own table stop the adoption of another, whose ids they would share", async () => {
    const site = await startSite(dialect, {}, { db: await createTable(dialect, USUAL, []) });
    await site.signUp(ANA);
    const adopting = startSite(dialect, { USERS_TABLE: 'Users', PASSWORD_FORMAT: 'bcrypt' }, site);
    await expect(adopting).rejects.toThrow('holds accounts in sparekey_users');
  });

  test('doctor warns of addresses that cannot be found, and of a format that the table does not use', async () => {
    const site = await adopt(
      dialect,
      USUAL.replace('(60)', '(99)'),
      [
        [1, ANA, HASH],
        [2, 'bo@example.com\r', HASH],
      ],
      { PASSWORD_FORMAT: 'bcrypt' },
    );
    await site.db.query("UPDATE Users SET password = 'md5:1234'");
    await site.db.query('UPDATE Users SET password = ? WHERE id = 2', [
      `pbkdf2_sha256$1000$salt$${'A'.repeat(43)}=`,
    ]);
    expect((await site.run('doctor')).stdout).toMatch(
      /line break.*\(ids 2\)[^]*no known format[^]*No sampled password is in PASSWORD_FORMAT/,
    );
  });

  test('a password that bcrypt cannot hold whole is refused with the reason', async () => {
    const site = await adopt(dialect, USUAL, [[1, ANA, HASH]]);
    const { token } = await site.requestLink(ANA);
    await site.reset(token, 'é'.repeat(37)).expect(400, /72 bytes/);
    expect(await codeOf(site.reset(token, 'before\0and after'))).toBe('password-has-nul');
    await site.reset(token, 'é'.repeat(36)).expect(200);
    expect(
      bcrypt.compareSync(
        'é'.repeat(36),
        (await site.db.query('SELECT password FROM Users'))[0].password,
      ),
    ).toBe(true);
  });

  test('a second factor works without a change to the table', async () => {
    const site = await adopt(dialect, USUAL, [[1, ANA, HASH]], { ENCRYPTION_KEYS: KEY });
    const { nextCode } = await enrol(site, ANA);
    const { token } = await site.requestLink(ANA);
    expect(await codeOf(site.reset(token))).toBe('otp-required');
    await site.reset(token, NEW_PASSWORD, nextCode()).expect(200);
    expect(Object.keys((await site.db.query('SELECT * FROM Users'))[0])).toEqual([
      'id',
      'email',
      'password',
    ]);
  });

  test('a table that does not fit stops the start, naming each column and the fix', async () => {
    const db = await createTable(
      dialect,
      'id INTEGER, mail VARCHAR(255), password VARCHAR(60)',
      [],
    );
    const env = {
      DATABASE_URL: db.url,
      USERS_TABLE: 'Users',
      PASSWORD_FORMAT: 'argon2id',
      USERS_WHERE: 'active = 1',
    };
    const { code, stderr } = await sparekey(['serve'], env);
    expect(code).toBe(1);
    expect(stderr).toContain(
      'It has no column "email". Set USERS_EMAIL_COLUMN to one of: id, mail, password',
    );
    expect(stderr).toMatch(/USERS_WHERE .*active/);
    expect(
      stderr.includes('"password" holds 60 characters, and the password format needs 97'),
    ).toBe(dialect !== 'sqlite');
    expect((await sparekey(['serve'], { ...env, USERS_TABLE: 'Members' })).stderr).toContain(
      'There is no table "Members"',
    );
    expect(await db.tables()).toHaveLength(1);
  });

  test('doctor finds a missing address index, and its fix mends it', async () => {
    const site = await adopt(dialect, USUAL, [[1, ANA, HASH]]);
    const [, fix] = /warn .*No index.*Run: (.*)/.exec((await site.run('doctor')).stdout);
    await site.db.query(fix);
    expect(await site.run('doctor')).toMatchObject({
      code: 0,
      stdout: expect.not.stringContaining('warn'),
    });
  });

  test('commands add no rows to it', async () => {
    const site = await adopt(dialect, USUAL, [[1, ANA, null]]);
    expect(await site.run('users', 'invite', 'bo@example.com')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('adds no rows'),
    });
    expect((await site.run('users', 'invite', ANA)).code).toBe(0);
    await site.reset((await site.smtp.next(ANA)).token).expect(200);
    expect(await site.db.count('Users')).toBe(1);
  });
});

onEachDatabase((dialect) => {
  test("a table is known by the catalogue's name, however the setting spells it", async () => {
    const site = await adopt(dialect, USUAL, [[1, ANA, HASH]]);
    const { db } = site.instance;
    const [name] = (await site.db.tables()).filter((table) => !table.startsWith('sparekey_'));
    const home = { sqlite: 'main', mysql: site.db.name, postgres: 'public' }[dialect];
    // MySQL on Linux tells the cases of a table's name apart.
    for (const spelling of ['Users', `${home}.Users`, ...(dialect === 'mysql' ? [] : ['USERS'])])
      expect((await db.dialect.readTable(db, spelling)).name).toBe(name);
    expect(await db.dialect.readTable(db, 'nowhere.Users')).toBeNull();
    expect(await db.dialect.readTable(db, '漢字')).toBeNull();
  });
});

onEachServer('a table in another schema', (dialect) => {
  test('it is adopted rather than its namesake, and the index that doctor prints serves it', async () => {
    const db = await createTable(dialect, USUAL, [[1, ANA, 'the namesake']]);
    const schema = dialect === 'mysql' ? (await createDatabase(dialect)).name : 'auth';
    if (dialect === 'postgres') await db.query('CREATE SCHEMA auth');
    await db.query(`CREATE TABLE ${schema}.users (${USUAL})`);
    await db.query(`INSERT INTO ${schema}.users VALUES (5, '${ANA}', NULL)`);
    const site = await startSite(
      dialect,
      { USERS_TABLE: `${schema}.users`, PASSWORD_FORMAT: 'bcrypt' },
      { db },
    );
    await site.reset((await site.requestLink(ANA)).token).expect(200);
    await site.signIn(ANA, NEW_PASSWORD).expect(200);
    expect(await db.query('SELECT password FROM Users')).toEqual([{ password: 'the namesake' }]);
    expect(site.instance.users.identity).toBe(`${schema}.users(id)`);

    await db.query(/No index.*Run: (.*)/.exec((await site.run('doctor')).stdout)[1]);
    const { db: product, users } = site.instance;
    expect(await product.dialect.adviseIndex(product, users.table, users.table.email)).toBeNull();
  });
});

/** The plan for the search that every request for a link makes, in a table of some size. */
async function planOfSearch(site, email) {
  const rows = Array.from(
    { length: 3000 },
    (_, index) => `(${index + 10}, 'u${index}@example.com', NULL)`,
  );
  await site.db.query(`INSERT INTO Users VALUES ${rows}`);
  await site.db.query(`ANALYZE ${site.db.dialect === 'mysql' ? 'TABLE' : ''} Users`);
  const { db, users } = site.instance;
  const { bind, values } = binder();
  const where = users.table.mayHaveAddress([email], bind);
  // MySQL 9 gives a tree unless it is asked for a table.
  const format = site.db.dialect === 'mysql' ? 'FORMAT=TRADITIONAL' : '';
  return JSON.stringify(
    await db.select(`EXPLAIN ${format} SELECT * FROM Users WHERE ${where}`, values),
  );
}

onPostgres('on PostgreSQL alone', () => {
  test.each(['VARCHAR(255)', 'text', 'citext'])(
    'on a column of type %s, the index that doctor prints is used',
    async (type) => {
      const site = await adopt(
        'postgres',
        `id INTEGER PRIMARY KEY, email ${type}, password text`,
        [],
      );
      const { db, users } = site.instance;
      const advise = () => db.dialect.adviseIndex(db, users.table, users.table.email);
      await site.db.query((await advise()).replace('Run: ', ''));
      expect(await advise()).toBeNull();
      expect(await planOfSearch(site, 'josé@example.com')).toMatch(/Index.* users_address/);
    },
  );

  test('quoted names in mixed case, a domain and a password stored as bytes all work', async () => {
    const db = await createTable('postgres', USUAL, [[1, ANA, 'the namesake']]);
    await db.query(`CREATE EXTENSION citext; CREATE DOMAIN address AS citext;
      CREATE TABLE "Users" ("userId" uuid DEFAULT gen_random_uuid(), "E Mail" address, "passwordHash" bytea, "deletedAt" timestamptz)`);
    await db.query('INSERT INTO "Users" ("E Mail", "passwordHash") VALUES (?, ?)', [
      'Ana@Example.com',
      Buffer.from(HASH),
    ]);
    const settings = {
      USERS_TABLE: 'Users',
      USERS_ID_COLUMN: 'userId',
      USERS_EMAIL_COLUMN: 'E Mail',
      USERS_PASSWORD_COLUMN: 'passwordHash',
      USERS_WHERE: '"deletedAt" IS NULL',
      PASSWORD_FORMAT: 'bcrypt',
    };
    const site = await startSite('postgres', settings, { db });
    await site.signIn(ANA).expect(200);
    await site.reset((await site.requestLink(ANA)).token).expect(200);
    const [{ passwordHash }] = await db.query('SELECT * FROM "Users"');
    expect(bcrypt.compareSync(NEW_PASSWORD, passwordHash.toString())).toBe(true);
    expect(await db.query('SELECT password FROM users')).toEqual([{ password: 'the namesake' }]);
    expect((await site.run('doctor')).stdout).toContain('ON public."Users" ("E Mail")');
  });
});

test('a sign-in opens no account once two rows have its id', async () => {
  const columns = 'id INTEGER, email VARCHAR(255), password VARCHAR(60)';
  const site = await adopt('sqlite', columns, [[1, ANA, HASH]]);
  await site.signIn(ANA).expect(200);
  expect(await site.isSignedIn()).toBe(true);
  await site.db.query("INSERT INTO Users VALUES (1, 'bo@example.com', 'another')");
  expect(await site.isSignedIn()).toBe(false);
});

test('a request by username is given up visibly if the stored address is not one', async () => {
  const rows = [[1, 'ana@example.com, eve@example.com', HASH, 'ana']];
  const site = await adopt('sqlite', `${USUAL}, name TEXT`, rows, {
    USERS_USERNAME_COLUMN: 'name',
  });
  await site.forgot('ana').expect(200);
  await site.settle();
  expect(site.smtp.mails).toEqual([]);
  expect(await site.db.query('SELECT last_error FROM sparekey_jobs WHERE run_at IS NULL')).toEqual([
    { last_error: 'The stored address is not a valid one' },
  ]);
});

onMysql('on MySQL alone', () => {
  test.each(['ascii', 'latin1', 'utf8mb3'])(
    'an address that %s cannot hold is simply not found, by the index',
    async (charset) => {
      const columns = `id INTEGER PRIMARY KEY, email VARCHAR(100) CHARACTER SET ${charset} UNIQUE, password VARCHAR(60)`;
      const site = await adopt('mysql', columns, [
        [1, 'jos?@example.com', HASH],
        [2, ANA, HASH],
      ]);
      for (const email of ['josé@example.com', 'jos漢@example.com', 'jos😀@example.com'])
        await site.signIn(email).expect(401);
      await site.signIn(ANA).expect(200);
      expect(site.log.lines.filter(({ level }) => level !== 'info')).toEqual([]);
      expect(await planOfSearch(site, 'jos😀@example.com')).toContain('"key":"email"');
    },
  );

  test('doctor warns of a table without transactions', async () => {
    const site = await adopt('mysql', USUAL, []);
    await site.db.query('ALTER TABLE Users ENGINE = MyISAM');
    expect((await site.run('doctor')).stdout).toContain('The engine MyISAM has no transactions');
  });
});

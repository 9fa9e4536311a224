const { createHash, randomUUID } = require('node:crypto');
const express = require('express');
const { createTransport } = require('nodemailer');
const { FORMATS } = require('../../../dist/src/passwords/formats');

/** Gives a function that takes a connection from a pool. Its `run` sends one statement. */
function connect(url) {
  if (url.startsWith('mysql:')) {
    const pool = require('mysql2/promise').createPool({ uri: url, connectionLimit: 10 });
    return async () => {
      const connection = await pool.getConnection();
      const run = async (sql, values) =>
        (await (values ? connection.execute(sql, values) : connection.query(sql)))[0];
      return { run, release: () => connection.release() };
    };
  }
  const pool = new (require('pg').Pool)({ connectionString: url, max: 10 });
  return async () => {
    const client = await pool.connect();
    async function run(sql, values) {
      let place = 0;
      return (
        await client.query(
          sql.replaceAll('?', () => `$${(place += 1)}`),
          values,
        )
      ).rows;
    }
    return { run, release: () => client.release() };
  };
}

const acquire = connect(process.env.DATABASE_URL);

async function send(...statements) {
  const { run, release } = await acquire();
  let rows;
  for (const statement of statements) rows = await run(...statement);
  release();
  return rows;
}

const mailer = createTransport({
  pool: true,
  host: '127.0.0.1',
  port: Number(process.env.EMAIL_PORT),
  ignoreTLS: true,
  maxMessages: 1000,
});

// A reset's throttle, hash, transaction and notice on the bare driver, with nothing checked or rendered.
// It leaves out Sparekey's reads of second factors, passkeys and undo links, and the claiming of the job.
express()
  .get('/readyz', (_req, res) => res.json({ status: 'ok' }))
  .post('/user/reset-password', express.json(), async (req, res) => {
    const id = randomUUID().replaceAll('-', '');
    const token = createHash('sha256').update(req.body.token).digest('hex');
    const [link] = await send(
      ['INSERT INTO sparekey_counters (id, hits, expiration) VALUES (?, 1, 0)', [id]],
      ['SELECT id, email, user_id FROM sparekey_reset_tokens WHERE token = ?', [token]],
    );
    const { hash } = await FORMATS.argon2id.hash(req.body.password1);
    await send(
      ['BEGIN'],
      ["UPDATE sparekey_reset_tokens SET used = 1, ended = 'used' WHERE id = ?", [link.id]],
      ['UPDATE sparekey_users SET password = ? WHERE id = ?', [hash, Number(link.user_id)]],
      ['DELETE FROM sparekey_sessions WHERE user_id = ?', [link.user_id]],
      [
        "UPDATE sparekey_reset_tokens SET ended = 'outdated' WHERE email = ? AND ended IS NULL",
        [link.email],
      ],
      ['DELETE FROM sparekey_counters WHERE id = ?', [id]],
      [
        "INSERT INTO sparekey_audit_entries (id, at, event, outcome, email) VALUES (?, 0, 'password-reset', 'ok', ?)",
        [id, link.email],
      ],
      [
        "INSERT INTO sparekey_jobs (id, kind, payload, attempts, created_at) VALUES (?, 'bare', '', 0, 0)",
        [id],
      ],
      ['COMMIT'],
    );
    res.json({ status: 'ok' });
    const text = 'Your password was changed.';
    await mailer.sendMail({
      from: 'no-reply@example.com',
      to: link.email,
      subject: text,
      text,
      html: `<p>${text}</p>`,
    });
  })
  .listen(Number(process.env.PORT), '127.0.0.1');

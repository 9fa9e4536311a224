import { betterAuth } from 'better-auth';
import { fromNodeHeaders, toNodeHandler } from 'better-auth/node';
import express from 'express';
import nodemailer from 'nodemailer';

const { DATABASE_URL, EMAIL_PORT, PORT } = process.env;
const [task, password] = process.argv.slice(2);

// Both pools are as large as Sparekey's. Only the driver in use is loaded.
const database = DATABASE_URL.startsWith('mysql:')
  ? (await import('mysql2/promise')).createPool({
      uri: DATABASE_URL,
      connectionLimit: 10,
      timezone: 'Z',
    })
  : new (await import('pg')).Pool({ connectionString: DATABASE_URL, max: 10 });
const mailer = nodemailer.createTransport({
  pool: true,
  host: '127.0.0.1',
  port: Number(EMAIL_PORT),
  ignoreTLS: true,
  maxConnections: 8,
  maxMessages: 1000,
});

const options = {
  baseURL: `http://127.0.0.1:${PORT}`,
  database,
  telemetry: { enabled: false },
  rateLimit: { enabled: false },
  // The answer does not wait for SMTP, which is both its fastest setting and its least telling.
  advanced: { backgroundTasks: { handler: () => undefined } },
  emailAndPassword: {
    enabled: true,
    sendResetPassword: ({ user, url }) =>
      mailer.sendMail({
        from: 'no-reply@example.com',
        to: user.email,
        subject: 'Reset your password',
        text: `Open this link to choose a new password:\n\n${url}\n`,
        html: `<p><a href="${url}">Choose a new password</a></p>`,
      }),
  },
};

if (task === 'prepare') {
  const { getMigrations } = await import('better-auth/db/migration');
  const { hashPassword } = await import('better-auth/crypto');
  await (await getMigrations(options)).runMigrations();
  console.log(`hash ${await hashPassword(password)}`);
  await database.end();
} else {
  const auth = betterAuth(options);
  await auth.$context;
  express()
    .get('/readyz', async (_req, res) => {
      await database.query('SELECT 1 FROM account LIMIT 1');
      res.json({ status: 'ok' });
    })
    .get('/orders', async (req, res) => {
      const session = await auth.api.getSession({ headers: fromNodeHeaders(req.headers) });
      if (session) res.json({ email: session.user.email });
      else res.sendStatus(401);
    })
    .all('/api/auth/*rest', toNodeHandler(auth))
    .listen(Number(PORT), '127.0.0.1');
}

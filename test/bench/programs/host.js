const express = require('express');
const { sparekey } = require('../../../dist/src');

const { DATABASE_URL, EMAIL_HOST, EMAIL_PORT, SENDER_ADDRESS, TRUST_PROXY, PORT } = process.env;

const accounts = sparekey({
  publicUrl: `http://localhost:${PORT}`,
  databaseUrl: DATABASE_URL,
  emailHost: EMAIL_HOST,
  emailPort: EMAIL_PORT,
  senderAddress: SENDER_ADDRESS,
  trustProxy: TRUST_PROXY,
});

express()
  .use(accounts)
  .get('/readyz', (_req, res) => accounts.ready.then(() => res.json({ status: 'ok' })))
  .get('/orders', accounts.requireUser, (_req, res) =>
    res.json({ email: res.locals.sparekeyUser.email }),
  )
  .listen(Number(PORT), '127.0.0.1');

// A CPU profile is written only on an orderly way out.
process.on('SIGTERM', () => process.exit());

const express = require('express');

function connect(url) {
  const sql = 'INSERT INTO requests (email) VALUES';
  if (url.startsWith('mysql:')) {
    const pool = require('mysql2/promise').createPool({ uri: url, connectionLimit: 10 });
    return (email) => pool.execute(`${sql} (?)`, [email]);
  }
  const pool = new (require('pg').Pool)({ connectionString: url, max: 10 });
  return (email) => pool.query(`${sql} ($1)`, [email]);
}

const insert = connect(process.env.DATABASE_URL);

express()
  .get('/readyz', (_req, res) => res.json({ status: 'ok' }))
  .post('/', express.json(), async (req, res) => {
    await insert(req.body.email);
    res.json({ status: 'ok' });
  })
  .listen(Number(process.env.PORT), '127.0.0.1');

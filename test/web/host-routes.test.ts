import express from 'express';
import supertest from 'supertest';
import { ANA } from '../support/accounts';
import { createMigratedDatabase } from '../support/databases';
import { startHost } from '../support/host';
import { startSite } from '../support/site';

const FRONT = 'https://app.example.com';

/** A host whose `/orders` is behind `requireUser`. */
async function hostWithOrders(options = {}) {
  const host = await startHost(options, { db: await createMigratedDatabase('sqlite') });
  const orders = jest.fn((_req, res) => res.send('The orders'));
  const report = (error, _req, res, next) =>
    res.headersSent ? next(error) : res.status(500).send(error.message);
  host.app.all('/orders', host.sparekey.requireUser, orders).use(report);
  return { ...host, orders };
}

test('requireUser lets nobody through while sign-ins cannot be read', async () => {
  const host = await hostWithOrders();
  await host.signUp(ANA);
  await host.signIn(ANA).expect(200);
  await host.db.query('DROP TABLE sparekey_sessions');
  await host.agent.get('/orders').expect(500);
  expect(host.orders).not.toHaveBeenCalled();
});

test('with loginUrl, requireUser lets nobody through and says why', async () => {
  const host = await hostWithOrders({ loginUrl: '/sign-in' });
  await host.agent.get('/orders').expect(500, /requireUser cannot be used with loginUrl/);
  expect(host.orders).not.toHaveBeenCalled();
});

test('requireUser does not send anyone back to a POST after signing in', async () => {
  const host = await hostWithOrders();
  await host.agent.post('/orders').expect(303).expect('Location', '/user/login');
});

test("an origin that is not allowed gets no CORS header, though the host's middleware sets one", async () => {
  const host = await hostWithOrders({ allowedOrigins: [FRONT] });
  const app = express()
    .use((_req, res, next) => (res.set('Access-Control-Allow-Origin', '*'), next()))
    .use(host.sparekey);
  const { headers } = await supertest(app)
    .get('/user/login')
    .set('Origin', 'https://evil.example')
    .expect(200);
  expect(headers).not.toHaveProperty('access-control-allow-origin');
});

test('an allowed origin may send cookies and read Retry-After', async () => {
  const host = await hostWithOrders({ allowedOrigins: [FRONT] });
  expect((await host.visitor({ Origin: FRONT }).get('/login')).headers).toMatchObject({
    'access-control-allow-credentials': 'true',
    'access-control-expose-headers': 'Retry-After',
  });
});

test('pages are not framed or indexed, and HSTS is sent only standalone under https', async () => {
  const mounted = await hostWithOrders({ publicUrl: 'https://example.com' });
  for (const site of [mounted, await startSite('sqlite')]) {
    const { headers } = await site.get('/login').expect(200);
    expect(headers).toMatchObject({ 'x-frame-options': 'DENY', 'x-robots-tag': 'noindex' });
    expect(headers).not.toHaveProperty('strict-transport-security');
  }
});

test('a sign-in page with a next drops form-action from its policy, and nothing else', async () => {
  const site = await startSite('sqlite');
  const policyOf = async (path) =>
    (await site.get(path)).headers['content-security-policy'].split(';');
  expect(await policyOf('/login?next=/orders')).toEqual(
    (await policyOf('/login')).filter((directive) => directive !== "form-action 'self'"),
  );
});

import { hashSync } from '@node-rs/argon2';
import bcrypt from 'bcrypt';
import { Queue } from '../../../src/jobs/queue';
import { ANA, codeOf } from '../../support/accounts';
import { createMigratedDatabase } from '../../support/databases';
import { createStore, startHost } from '../../support/host';
import { afterwards, eventually } from '../../support/machine';
import { beforeNext } from '../../support/moments';
import { NEW_PASSWORD, PASSWORD } from '../../support/visitor';

const HASH = hashSync(PASSWORD);
const CHANGED = 'Your Sparekey password was changed';

/** A host with a `userStore`, where Ana holds a reset link. */
async function hostWithLink(more = {}) {
  const store = createStore([{ id: 7, email: ANA, passwordHash: HASH }]);
  const onPasswordReset = jest.fn();
  const host = await startHost(
    { userStore: store, passwordFormat: 'argon2id', onPasswordReset, ...more },
    { db: await createMigratedDatabase('sqlite') },
  );
  const { token } = await host.requestLink(ANA);
  await host.settle();
  host.clock.stopAt();
  /** Lets `act` stand in for the store's next write. It is given a function that does the write. */
  const atNextWrite = (act) =>
    store.setPassword.mockImplementationOnce((_id, passwordHash) =>
      act(() => Object.assign(store.users[0], { passwordHash })),
    );
  const told = async () => {
    await host.settle();
    return [host.smtp.unread().map(({ subject }) => subject), onPasswordReset.mock.calls.length];
  };
  return { ...host, store, token, atNextWrite, told };
}

test("a reset is finished though its link expires during the store's write", async () => {
  const host = await hostWithLink({ resetTokenTtlSeconds: 60 });
  host.clock.advance(58);
  host.atNextWrite((write) => (host.clock.advance(3), write()));
  await host.reset(host.token).expect(200);
  expect(await host.told()).toEqual([[CHANGED], 1]);
});

test('a password that the host sets after the link was checked is not overwritten in its store', async () => {
  const host = await hostWithLink({
    checkPassword: () => void (host.store.users[0].passwordHash = hashSync('set by the host')),
  });
  expect(await codeOf(host.reset(host.token))).toBe('link-outdated');
  expect(host.store.setPassword).not.toHaveBeenCalled();
  expect(await host.db.count('sparekey_jobs')).toBe(0);
});

test('a link that ends after it was checked writes nothing to the store', async () => {
  const host = await hostWithLink({
    checkPassword: async () => {
      await host.db.query("UPDATE sparekey_reset_tokens SET ended = 'replaced'");
    },
  });
  expect(await codeOf(host.reset(host.token))).toBe('link-used');
  expect(host.store.setPassword).not.toHaveBeenCalled();
});

test('a sign-in that ends after it was checked changes no password in the store', async () => {
  const host = await hostWithLink({
    checkPassword: async () => void (await host.db.query('DELETE FROM sparekey_sessions')),
  });
  await host.signIn(ANA).expect(200);
  const fields = { password: PASSWORD, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  await host.submit('/change-password', fields);
  expect(await host.db.count('sparekey_sessions')).toBe(0);
  expect(host.store.setPassword).not.toHaveBeenCalled();
});

test('a store that fails just before the write holds up no second try', async () => {
  const host = await hostWithLink({
    checkPassword: jest.fn().mockImplementationOnce(() => {
      host.store.findById.mockRejectedValueOnce(new Error('An outage'));
    }),
  });
  await host.reset(host.token).expect(503);
  expect(await host.db.count('sparekey_jobs')).toBe(0);
  await host.reset(host.token).expect(200);
});

test('a store that writes and then reports a failure gives a whole reset', async () => {
  const host = await hostWithLink();
  host.atNextWrite((write) => (write(), Promise.reject(new Error('The answer was lost'))));
  await host.reset(host.token).expect(200);
  expect(await host.told()).toEqual([[CHANGED], 1]);
});

test('a write that the store carries out late spends the link', async () => {
  const host = await hostWithLink();
  let writeLate;
  host.atNextWrite((write) => ((writeLate = write), Promise.reject(new Error('A time-out'))));
  await host.reset(host.token).expect(503);
  expect(await host.told()).toEqual([[], 0]);
  writeLate();
  host.clock.advance(31);
  await eventually(async () => (await host.db.count('sparekey_jobs')) === 0);
  expect(await codeOf(host.reset(host.token))).toBe('link-used');
});

test('a write that never reaches the store is dropped with no notice, and its link stays', async () => {
  const host = await hostWithLink();
  host.atNextWrite(() => Promise.reject(new Error('An outage')));
  await host.reset(host.token).expect(503);
  host.clock.advance(31);
  expect(await host.told()).toEqual([[], 0]);
  expect(await host.db.count('sparekey_jobs')).toBe(0);
  await host.reset(host.token).expect(200);
});

test('a write that misses the one under way still waits its turn, and finds the link used', async () => {
  const host = await hostWithLink();
  let second;
  host.atNextWrite(async (write) => {
    const find = jest.spyOn(Queue.prototype, 'find').mockResolvedValueOnce(null);
    afterwards(() => find.mockRestore());
    second = codeOf(host.visitor().reset(host.token, 'the second password'));
    await eventually(() => find.mock.calls.length > 1);
    write();
  });
  await host.reset(host.token).expect(200);
  expect([await second, host.store.setPassword.mock.calls.length]).toEqual(['link-used', 1]);
});

test("a slow write keeps its account's turn, and holds up no other account", async () => {
  const host = await hostWithLink();
  host.store.users.push({ id: 8, email: 'bo@example.com', passwordHash: HASH });
  const { token } = await host.requestLink('bo@example.com');
  let slowWrite;
  host.atNextWrite((write) => new Promise((resolve) => (slowWrite = () => resolve(write()))));
  afterwards(() => slowWrite?.());
  const slow = codeOf(host.reset(host.token));
  await eventually(() => slowWrite);
  await host.visitor().reset(token).expect(200);
  host.clock.advance(5);
  const renewed = `kind = 'password-write' AND lease IS NULL AND run_at = ${host.clock() + 6000}`;
  await eventually(() => host.db.count(`sparekey_jobs WHERE ${renewed}`), 'a sign of life', 60_000);
  slowWrite();
  expect(await slow).toBe('ok');
});

test('with no worker, the next write finishes one whose process fell silent after the store had taken it', async () => {
  const first = await hostWithLink();
  await first.sparekey.close();
  const host = await startHost(
    { userStore: first.store, passwordFormat: 'argon2id', worker: false },
    first,
  );
  const silence = jest.spyOn(Queue.prototype, 'delay').mockResolvedValue(undefined);
  afterwards(() => silence.mockRestore());
  let second;
  first.atNextWrite(async (write) => {
    // The second reset has checked its link by the time that it asks for its turn.
    beforeNext(Queue.prototype, 'find', () => (write(), host.clock.advance(6)));
    second = await codeOf(host.visitor().reset(first.token, 'the second password'));
  });
  await host.reset(first.token).expect(200);
  await host.sparekey.runJobs();
  expect([second, first.store.setPassword.mock.calls.length]).toEqual(['link-used', 1]);
  expect(host.smtp.unread().map(({ subject }) => subject)).toEqual([CHANGED]);
});

test("a sign-in never upgrades a hash in the host's store, where it could overwrite a newer password", async () => {
  const host = await hostWithLink();
  host.store.users[0].passwordHash = bcrypt.hashSync(PASSWORD, 4);
  await host.signIn(ANA).expect(200);
  expect(host.store.setPassword).not.toHaveBeenCalled();
});

test('a link that cannot be spent after the store’s write leaves the whole finish to the job', async () => {
  const host = await hostWithLink();
  host.atNextWrite(async (write) => {
    write();
    await host.db.query(
      "CREATE TRIGGER broken BEFORE UPDATE OF used ON sparekey_reset_tokens BEGIN SELECT json('{'); END",
    );
  });
  await host.reset(host.token).expect(500);
  expect(await host.told()).toEqual([[], 0]);
  await host.db.query('DROP TRIGGER broken');
  host.clock.advance(7);
  await host.sparekey.runJobs();
  expect(await host.told()).toEqual([[CHANGED], 1]);
  expect(await codeOf(host.reset(host.token, 'one more long password'))).toBe('link-used');
});

test('a change of password in a store is reported as made, and keeps its sign-in', async () => {
  const host = await hostWithLink();
  await host.signIn(ANA).expect(200);
  const fields = { password: PASSWORD, password1: NEW_PASSWORD, password2: NEW_PASSWORD };
  await host.submit('/change-password', fields).expect('Location', /notice=password-changed/);
  expect([await host.isSignedIn(), await host.told()]).toEqual([true, [[CHANGED], 1]]);
});

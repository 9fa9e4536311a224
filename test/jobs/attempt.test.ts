import { PermanentFailure } from '../../src/base/errors';
import { attemptJob } from '../../src/jobs/attempt';
import { startSite } from '../support/site';

/** Attempts one claimed job, and gives the outcome with what is left of the job. */
async function attemptWith(handler, changes = {}) {
  const { instance, db } = await startSite('sqlite', {}, { worker: false });
  const { id } = await instance.queue.enqueueAs('job', 'callback', {}, 0);
  const [job] = await instance.queue.claimByIds([id]);
  const attempt = await attemptJob(instance, handler, { ...job, ...changes });
  const [row] = await db.query('SELECT run_at FROM sparekey_jobs');
  return { ...attempt, left: row && (row.run_at === null ? 'given up' : 'waiting') };
}

// Commands tell the operator by this outcome whether a mail was sent.
test.each([
  ['done', async () => undefined, {}],
  ['postponed', async () => 1, { left: 'waiting' }],
  ['retried', () => Promise.reject(new Error('Busy')), { cause: 'Busy', left: 'waiting' }],
  ['failed', () => Promise.reject(new PermanentFailure('No')), { cause: 'No', left: 'given up' }],
])('an attempt reports a job that is %s as such', async (outcome, run, rest) => {
  expect(await attemptWith({ run })).toEqual({ outcome, ...rest });
});

test('a job that has killed four workers is given up without any of its handler running again', async () => {
  const handler = { run: jest.fn(), gaveUp: jest.fn(async () => undefined) };
  expect(await attemptWith(handler, { crashes: 4 })).toMatchObject({ left: 'given up' });
  expect([handler.run.mock.calls, handler.gaveUp.mock.calls]).toEqual([[], []]);
});

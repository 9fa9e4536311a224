import { giveWayToBurst } from '../../src/jobs/burst';

/** Whether the wait lasts for two looks at the thread. It is then ended. */
async function keepsWaiting({
  utilization = 1,
  kind = 'reset',
  age = 0,
  isBehind = false,
  isFlooded = false,
  askedAgo = 0,
}) {
  const queue = {
    isBehind,
    isFlooded,
    askedAt: { get: (each) => (each === 'reset' ? performance.now() - askedAgo : undefined) },
  };
  let looks = 0;
  const spy = jest.spyOn(performance, 'eventLoopUtilization').mockImplementation((before) => {
    if (before && (looks += 1) === 2) queue.isBehind = true;
    return { utilization };
  });
  await giveWayToBurst(queue, kind, performance.now() - age);
  spy.mockRestore();
  return looks === 2;
}

test('mail waits while its requests keep the thread busy', async () => {
  expect(await keepsWaiting({})).toBe(true);
});

test.each([
  ['the thread has time for both', { utilization: 0.2 }],
  ['the requests have stopped', { askedAgo: 100 }],
  ['the job is a callback, which no request asks for', { kind: 'callback' }],
  ['the backlog is three seconds old', { age: 3000 }],
  ['the server is flooded', { isFlooded: true }],
  ['the queue is half full', { isBehind: true }],
])('no job waits when %s', async (_, situation) => {
  expect(await keepsWaiting(situation)).toBe(false);
});

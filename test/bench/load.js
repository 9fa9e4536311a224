const { setTimeout: sleep } = require('node:timers/promises');
const { Refused, withConnection } = require('./connection');
const { mainThreadMs } = require('./resident');

/**
 * Has `clients` connections repeat `act(connection, index)` for `seconds`, or `most` times in all.
 * With `perSecond` they keep a timetable, and one that falls behind counts the delay as latency.
 * Only what `act` does without being refused is counted.
 */
async function drive(server, { clients, seconds = Infinity, most = Infinity, perSecond }, act) {
  const started = performance.now();
  const threadBefore = mainThreadMs(server.pid);
  const latencies = [];
  const refused = [];
  let issued = 0;

  async function repeat(connection) {
    while (issued < most && performance.now() - started < seconds * 1000) {
      const index = issued++;
      let from = perSecond ? started + (index * 1000) / perSecond : performance.now();
      if (from > performance.now()) {
        await sleep(from - performance.now());
        from = performance.now();
      }
      try {
        await act(connection, index);
        latencies.push(performance.now() - from);
      } catch (error) {
        if (!(error instanceof Refused)) throw error;
        refused.push(error.message);
      }
    }
  }

  await Promise.all(Array.from({ length: clients }, () => withConnection(server, repeat)));
  if (latencies.length === 0) throw new Error(`No request succeeded: ${refused[0]}`);
  const rate = (latencies.length * 1000) / (performance.now() - started);
  const threadMs = (mainThreadMs(server.pid) - threadBefore) / latencies.length;
  return { done: latencies.length, rate, latencies, refused, threadMs };
}

/** `drive`, where a refusal would spoil the figure. */
async function driveStrictly(server, load, act) {
  const result = await drive(server, load, act);
  if (result.refused.length > 0)
    throw new Error(`${result.refused.length} were refused, the first: ${result.refused[0]}`);
  return result;
}

/**
 * Warms each contender up, then gives each a turn a round, in an order that is reversed every round
 * so that drift in the machine favours none. A contender takes its seconds; its results are listed
 * under its name.
 */
async function alternate({ rounds, warmUpSeconds, warmUps = 1 }, seconds, contenders) {
  const names = Object.keys(contenders);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let turn = 0; turn < warmUps; turn += 1)
    for (const name of names) await contenders[name](warmUpSeconds);
  for (let round = 0; round < rounds; round += 1) {
    for (const name of names) results[name].push(await contenders[name](seconds));
    names.reverse();
  }
  return results;
}

module.exports = { drive, driveStrictly, alternate };

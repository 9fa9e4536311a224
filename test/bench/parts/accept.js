const { settle } = require('../links');
const { alternate, drive } = require('../load');
const { address } = require('../people');
const { atLeast, rateRow } = require('../report');
const { startInsertFloor } = require('../subjects/floors');
const { startPeer } = require('../subjects/peer');
const { startSparekey } = require('../subjects/sparekey');

/** Bursts of reset requests for real accounts. Each one counted must bring a mail before the next turn. */
module.exports = async function accept(bench) {
  const { plan } = bench;
  const sparekey = await startSparekey(bench);
  const peer = await startPeer(bench);
  const pagesOnly = await startSparekey(bench, undefined, '--no-worker');
  const floor = await startInsertFloor(bench);
  const load = (seconds) => ({ clients: plan.clients, seconds, most: plan.mostAccepted });

  const burst = (subject, client) => async (seconds) => {
    const before = subject.sink.links;
    const result = await drive(subject, load(seconds), (connection) =>
      connection.send(subject.forgot(subject.people.known(), client)),
    );
    await settle(subject, before + result.done);
    return result;
  };

  async function withoutWorker(seconds) {
    const result = await drive(pagesOnly, load(seconds), (connection) =>
      connection.send(pagesOnly.forgot(pagesOnly.people.known())),
    );
    if ((await pagesOnly.db.count('sparekey_jobs')) !== result.done)
      throw new Error('Sparekey did not queue one job a request');
    await pagesOnly.db.query('TRUNCATE sparekey_jobs');
    return result;
  }

  async function insert(seconds) {
    const before = await floor.db.count('requests');
    const result = await drive(floor, load(seconds), (connection, index) =>
      connection.send(floor.insert(address(index))),
    );
    if ((await floor.db.count('requests')) !== before + result.done)
      throw new Error('The floor did not store one row a request');
    return result;
  }

  // Both servers go on getting faster for their first few thousand requests.
  const rounds = await alternate({ ...plan, warmUps: 2 }, plan.acceptSeconds, {
    one: burst(sparekey, null),
    peerOne: burst(peer, null),
    many: burst(sparekey),
    peerMany: burst(peer),
    withoutWorker,
    insert,
  });

  const compare = (from, ours, theirs) => {
    const against = { ...rateRow(`Accepted, ${from}: Better Auth`, theirs), short: peer.name };
    return [
      { ...rateRow(`Accepted, ${from}: Sparekey`, ours), against, target: atLeast(6) },
      against,
    ];
  };
  return [
    ...compare('one client address', rounds.one, rounds.peerOne),
    ...compare('a new client address each', rounds.many, rounds.peerMany),
    {
      ...rateRow(
        'Accepted, a new client address each: Sparekey, --no-worker',
        rounds.withoutWorker,
      ),
      against: { ...rateRow('', rounds.peerMany), short: peer.name },
    },
    rateRow('Accepted: Express with one INSERT', rounds.insert),
  ];
};

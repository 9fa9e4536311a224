const { setTimeout: sleep } = require('node:timers/promises');
const { eventually } = require('../../support/machine');
const { settle } = require('../links');
const { alternate, driveStrictly } = require('../load');
const { atLeast, rateRow } = require('../report');
const { startPeer } = require('../subjects/peer');
const { startSparekey } = require('../subjects/sparekey');

const RAMP_SECONDS = 1;

/** Requests keep coming, held to a bounded backlog, so the rate pays for accepting as well as sending. */
async function sustain(subject, { clients, mailBacklog }, seconds) {
  const { sink, people } = subject;
  let asked = sink.links;

  async function countLinks() {
    await sleep(RAMP_SECONDS * 1000);
    const from = { links: sink.links, at: performance.now() };
    await sleep(seconds * 1000);
    return ((sink.links - from.links) * 1000) / (performance.now() - from.at);
  }

  const [rate, { threadMs }] = await Promise.all([
    countLinks(),
    driveStrictly(subject, { clients, seconds: RAMP_SECONDS + seconds }, async (connection) => {
      await eventually(() => asked - sink.links < mailBacklog, `${subject.name} to send mail`);
      asked += 1;
      await connection.send(subject.forgot(people.known()));
    }),
  ]);
  await settle(subject, asked);
  return { rate, refused: [], threadMs };
}

module.exports = async function mail(bench) {
  const { plan } = bench;
  const sparekey = await startSparekey(bench);
  const peer = await startPeer(bench);
  const rounds = await alternate(plan, plan.mailSeconds, {
    ours: (seconds) => sustain(sparekey, plan, seconds),
    theirs: (seconds) => sustain(peer, plan, seconds),
  });
  const against = { ...rateRow('Mails delivered: Better Auth', rounds.theirs), short: peer.name };
  return [
    { ...rateRow('Mails delivered: Sparekey', rounds.ours), against, target: atLeast(2) },
    against,
  ];
};

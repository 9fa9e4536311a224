const { fetchLinks, settle } = require('../links');
const { alternate, drive } = require('../load');
const { atLeast, rateRow } = require('../report');
const { hashBare, startResetFloor } = require('../subjects/floors');
const { startPeer } = require('../subjects/peer');
const { startSparekey } = require('../subjects/sparekey');

/** Sign-ins and resets against the rate of the hash that each must pay for. */
module.exports = async function hash(bench) {
  const { plan } = bench;
  const { clients } = plan;
  const sparekey = await startSparekey(bench);
  const peer = await startPeer(bench);
  const floor = await startResetFloor(sparekey);
  const bare = await hashBare(plan.warmUpSeconds);

  const signIns = (subject) => (seconds) =>
    drive(subject, { clients, seconds }, (connection) =>
      connection.send(subject.signIn(subject.people.known())),
    );

  const resets = (server) => async (seconds) => {
    const spent = () => sparekey.db.count('sparekey_reset_tokens WHERE used IS NOT NULL');
    const { links } = await fetchLinks(sparekey, Math.ceil(bare.rate * seconds));
    const before = await spent();
    const result = await drive(server, { clients, most: links.length }, (connection, index) =>
      connection.send(sparekey.reset(links[index].token)),
    );
    await sparekey.db.query("DELETE FROM sparekey_jobs WHERE kind = 'bare'");
    await settle(sparekey, sparekey.sink.links);
    if ((await spent()) !== before + result.done) throw new Error('A reset did not spend its link');
    return result;
  };

  // At a hundred a second, sign-ins take this long to be compiled to their full speed.
  await signIns(sparekey)(10 * plan.warmUpSeconds);
  const rounds = await alternate(plan, plan.hashSeconds, {
    signIns: signIns(sparekey),
    bare: hashBare,
    resets: resets(sparekey),
    floor: resets(floor),
    peer: signIns(peer),
  });
  const against = { ...rateRow('Hashes: bare Argon2id', rounds.bare), short: 'bare hash' };
  return [
    { ...rateRow('Sign-ins: Sparekey', rounds.signIns), against, target: atLeast(0.8) },
    { ...rateRow('Resets: Sparekey', rounds.resets), against, target: atLeast(0.7) },
    { ...rateRow('Resets: the bare driver', rounds.floor), against },
    against,
    rateRow('Sign-ins: Better Auth (scrypt)', rounds.peer),
  ];
};

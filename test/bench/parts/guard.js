const { alternate, driveStrictly } = require('../load');
const { atLeast, rateRow } = require('../report');
const { startPeer } = require('../subjects/peer');
const { startHost } = require('../subjects/sparekey');

/** Signs people in, and gives each one's request for the host's route. */
async function signIn(subject, { signedIn }) {
  const requests = [];
  await driveStrictly(subject, { clients: 2, most: signedIn }, async (connection) => {
    const email = subject.people.known();
    const { head } = await connection.send(subject.signIn(email));
    const Cookie = /^set-cookie: ([^;]+)/im.exec(head)[1];
    requests.push({ path: '/orders', headers: { Cookie }, proof: email });
  });
  return requests;
}

/** A host's own route behind the check of a sign-in. Each answer must name the one who asked. */
module.exports = async function guard(bench) {
  const { plan } = bench;
  async function visits(subject) {
    const requests = await signIn(subject, plan);
    return (seconds) =>
      driveStrictly(subject, { clients: plan.clients, seconds }, (connection, index) =>
        connection.send(requests[index % requests.length]),
      );
  }
  const rounds = await alternate(plan, plan.guardSeconds, {
    ours: await visits(await startHost(bench)),
    theirs: await visits(await startPeer(bench)),
  });
  const name = "A host's route for someone signed in";
  const against = { ...rateRow(`${name}: Better Auth`, rounds.theirs), short: 'Better Auth' };
  return [
    { ...rateRow(`${name}: requireUser`, rounds.ours), against, target: atLeast(3) },
    against,
  ];
};

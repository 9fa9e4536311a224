const bcrypt = require('bcrypt');
const { PASSWORD } = require('../../support/visitor');
const { driveStrictly } = require('../load');
const { address } = require('../people');
const { figure, within } = require('../report');
const { auc, aucError, median, shuffled } = require('../statistics');
const { createAccounts, startSparekey } = require('../subjects/sparekey');

const AT_EACH_END = 16;

/**
 * Failed sign-ins on a large table as an import leaves it: bcrypt throughout, Argon2id at both ends,
 * and a run of far cheaper hashes in the middle. Each kind of member is compared with strangers.
 */
module.exports = async function mixed(bench) {
  const { manyUsers, mixedSamples: each, timingWarmUp } = bench.plan;
  const middle = manyUsers / 2;
  const accounts = await createAccounts(bench, manyUsers);
  const store = async (cost, from, to) =>
    accounts.db.query('UPDATE sparekey_users SET password = ? WHERE id BETWEEN ? AND ?', [
      await bcrypt.hash(PASSWORD, cost),
      from,
      to,
    ]);
  await store(9, AT_EACH_END + 1, manyUsers - AT_EACH_END);
  await store(4, middle, middle + each);
  await accounts.db.query(bench.analyse('sparekey_users'));
  const sparekey = await startSparekey(bench, accounts);

  const groups = {
    usual: (index) => address(AT_EACH_END + 1 + index),
    cheap: (index) => address(middle + index),
    stranger: (index) => address(middle + index, false),
  };
  async function sample(probes) {
    const times = { usual: [], cheap: [], stranger: [] };
    await driveStrictly(sparekey, { clients: 1, most: probes.length }, async (connection, turn) => {
      const { group, index } = probes[turn];
      times[group].push((await connection.send(sparekey.failSignIn(groups[group](index)))).ms);
    });
    return times;
  }

  const indexes = (count) => Array.from({ length: count }, (_, index) => index);
  await sample(indexes(timingWarmUp).map((index) => ({ group: 'stranger', index: each + index })));
  const times = await sample(
    shuffled(
      Object.keys(groups).flatMap((group) => indexes(each).map((index) => ({ group, index }))),
    ),
  );
  return ['usual', 'cheap'].map((group) => ({
    name: `Timing AUC, failed sign-in, ${manyUsers} mixed hashes: a ${group} one`,
    value: auc(times[group], times.stranger),
    target: within(0.02, 0.5),
    note: `${2 * each} samples, standard error ${aucError(times[group], times.stranger).toFixed(3)}; medians ${figure(median(times[group]))} ms known, ${figure(median(times.stranger))} unknown`,
  }));
};

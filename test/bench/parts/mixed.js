const bcrypt = require('bcrypt');
const { PASSWORD } = require('../../support/visitor');
const { driveStrictly } = require('../load');
const { address } = require('../people');
const { figure, within } = require('../report');
const { auc, aucError, median, neighbourGaps, shuffled } = require('../statistics');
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
    const samples = [];
    await driveStrictly(sparekey, { clients: 1, most: probes.length }, async (connection, turn) => {
      const { group, index } = probes[turn];
      const { ms } = await connection.send(sparekey.failSignIn(groups[group](index)));
      samples.push({ group, ms });
    });
    return samples;
  }

  const indexes = (count) => Array.from({ length: count }, (_, index) => index);
  await sample(indexes(timingWarmUp).map((index) => ({ group: 'stranger', index: each + index })));
  const samples = await sample(
    shuffled(
      Object.keys(groups).flatMap((group) => indexes(each).map((index) => ({ group, index }))),
    ),
  );
  const timesOf = (group) => samples.filter((one) => one.group === group).map(({ ms }) => ms);
  return ['usual', 'cheap'].flatMap((group) => {
    const [known, unknown] = [timesOf(group), timesOf('stranger')];
    // The wait drifts during a run, which hides a small difference from the AUC but not from neighbours.
    const gaps = neighbourGaps(
      samples.filter((one) => one.group === group || one.group === 'stranger'),
      group,
    );
    return [
      {
        name: `Timing AUC, failed sign-in, ${manyUsers} mixed hashes: a ${group} one`,
        value: auc(known, unknown),
        target: within(0.02, 0.5),
        note: `${2 * each} samples, standard error ${aucError(known, unknown).toFixed(3)}; medians ${figure(median(known))} ms known, ${figure(median(unknown))} unknown`,
      },
      {
        name: `Slower than the stranger next to it: a ${group} one`,
        value: gaps.filter((gap) => gap > 0).length / gaps.length,
        note: `${gaps.length} pairs, standard error ${(0.5 / Math.sqrt(gaps.length)).toFixed(3)}; median gap ${median(gaps).toFixed(2)} ms`,
      },
    ];
  });
};

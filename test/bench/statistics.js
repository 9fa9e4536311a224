/** By nearest rank. */
function percentile(values, percent) {
  if (values.length === 0) throw new Error('Nothing was measured');
  return values.toSorted((a, b) => a - b)[Math.ceil((percent / 100) * values.length) - 1];
}

function median(values) {
  return percentile(values, 50);
}

/** The chance that one of `these` exceeds one of `those`, a tie counting half. */
function auc(these, those) {
  let wins = 0;
  for (const a of these) for (const b of those) wins += (Math.sign(a - b) + 1) / 2;
  return wins / (these.length * those.length);
}

/** The standard error of `auc` when the two samples do not differ. */
function aucError(these, those) {
  return Math.sqrt((these.length + those.length + 1) / (12 * these.length * those.length));
}

/** For each two samples that follow one another and differ in group, by how much the one of `group` is slower. */
function neighbourGaps(samples, group) {
  const gaps = [];
  for (let index = 1; index < samples.length; index += 1) {
    const [first, second] = [samples[index - 1], samples[index]];
    if (first.group === second.group) continue;
    gaps.push(first.group === group ? first.ms - second.ms : second.ms - first.ms);
    // No sample is in two pairs.
    index += 1;
  }
  return gaps;
}

function shuffled(values) {
  return values
    .map((value) => ({ value, rank: Math.random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ value }) => value);
}

module.exports = { percentile, median, auc, aucError, neighbourGaps, shuffled };

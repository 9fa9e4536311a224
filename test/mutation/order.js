// Hundreds of tests reach most mutants, and only a few are tried on each. This chooses them.
const fs = require('node:fs');
const path = require('node:path');

/** Bits for the values that an expression had in a test. */
const [TRUTHY, FALSY, NOT_BOOLEAN] = [1, 2, 4];
/** Mutants are numbered in the order of the source. Those this close are taken to belong to one rule. */
const NEAR = 20;

const bitsOf = (value) => (value ? TRUTHY : FALSY) | (typeof value === 'boolean' ? 0 : NOT_BOOLEAN);
const sum = (list, weigh) => list.reduce((total, each) => total + weigh(each), 0);

/** A test in which a condition is always true cannot notice `true` in its place, unless the condition does work. */
function couldNotice({ id, replacement, fileName, location: { start, end } }) {
  const needed = { true: FALSY | NOT_BOOLEAN, false: TRUTHY | NOT_BOOLEAN }[replacement];
  const lines = fs.readFileSync(fileName, 'utf8').split('\n');
  const doesWork = /await|\.(add|delete)\(/.test(lines.slice(start.line, end.line + 1).join());
  return ({ values }) => !needed || doesWork || !values[id] || (values[id] & needed) !== 0;
}

/** What a test did near a mutant: each place that it reached, and each value that it gave an expression. */
function traces({ covers, values }, mutant) {
  return covers
    .filter((each) => Math.abs(each - mutant) <= NEAR)
    .flatMap((each) =>
      [0, TRUTHY, FALSY]
        .filter((bit) => bit === 0 || values[each] & bit)
        .map((bit) => ({ key: `${each} ${bit}`, weight: 1 / (1 + Math.abs(each - mutant) / 3) })),
    );
}

/** Prefers tests that are quick, have killed other mutants nearby, do something rare nearby, or lie in the mirroring folder. */
function likeliestFirst(mutant, ids, survey, kills) {
  const number = Number(mutant.id);
  const folder = `/${path.basename(path.dirname(mutant.fileName))}/`;
  const tracesOf = new Map(ids.map((id) => [id, traces(survey[id], number)]));
  const counts = new Map();
  for (const { key } of [...tracesOf.values()].flat()) counts.set(key, (counts.get(key) ?? 0) + 1);

  const score = (id) => {
    const { file, timeSpentMs } = survey[id];
    const killed = sum(kills, ([by, each]) => (by === id ? 1 / (1 + Math.abs(each - number)) : 0));
    const rarity = sum(tracesOf.get(id), ({ key, weight }) => weight / counts.get(key));
    return (5 * killed + rarity + (file.includes(folder) ? 0.5 : 0)) / Math.sqrt(timeSpentMs);
  };
  const isWorthTrying = couldNotice(mutant);
  return ids
    .filter((id) => isWorthTrying(survey[id]))
    .map((id) => [id, score(id)])
    .sort((a, b) => b[1] - a[1])
    .map(([id]) => id);
}

module.exports = { bitsOf, likeliestFirst };

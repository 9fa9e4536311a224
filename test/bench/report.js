const { median } = require('./statistics');

/**
 * A row is `{ name, value, unit, against, target, note }`; the last four are optional. `against` is
 * the row that the ratio is taken to. A target judges the ratio if there is one, else the value.
 */
const atLeast = (bound) => ({ text: `≥ ${bound}`, holds: (value) => value >= bound });
const atMost = (bound) => ({ text: `≤ ${bound}`, holds: (value) => value <= bound });
const under = (bound) => ({ text: `< ${bound}`, holds: (value) => value < bound });
const within = (margin, middle) => ({
  text: `${middle} ± ${margin}`,
  holds: (value) => Math.abs(value - middle) <= margin,
});

/** The median of rounds that each give `{ rate, refused }`, and perhaps `threadMs`. */
function rateRow(name, rounds) {
  const rates = rounds.map(({ rate }) => rate);
  const refused = rounds.flatMap((round) => round.refused);
  const note = [`rounds: ${rates.map(figure).join(', ')}`];
  if (rounds[0].threadMs)
    note.push(`main thread ${figure(median(rounds.map(({ threadMs }) => threadMs)))} ms each`);
  if (refused.length > 0) note.push(`${refused.length} not counted, the first: ${refused[0]}`);
  return { name, value: median(rates), unit: '/s', note: note.join('; ') };
}

function figure(value) {
  return Number.isInteger(value) || value >= 100 ? value.toFixed(0) : value.toPrecision(3);
}

function isMissed({ value, against, target }) {
  if (!target) return false;
  const judged = against ? value / against.value : value;
  // A figure that noise has made negative or infinite meets nothing.
  return !(Number.isFinite(judged) && judged >= 0 && target.holds(judged));
}

function cells(row) {
  const { name, value, unit = '', against, target, note = '' } = row;
  return [
    name,
    `${figure(value)} ${unit}`,
    against ? `${(value / against.value).toFixed(2)}× ${against.short}` : '',
    target ? target.text + (against ? '×' : ` ${unit}`) : '',
    target ? (isMissed(row) ? 'MISSED' : 'met') : '',
    note,
  ];
}

function formatTable(rows) {
  const lines = [['Measure', 'Figure', 'Ratio', 'Target', 'Result', 'Notes'], ...rows.map(cells)];
  const widths = lines[0].map((_, column) => Math.max(...lines.map((line) => line[column].length)));
  return lines
    .map((line) =>
      line
        .map((cell, column) => cell.padEnd(widths[column]))
        .join('  ')
        .trimEnd(),
    )
    .join('\n');
}

module.exports = { atLeast, atMost, under, within, rateRow, figure, isMissed, formatTable };

const fs = require('node:fs');
const path = require('node:path');
const { ROOT } = require('../support/machine');

/** A mutant's place and its replacement. `shift` is added to its lines and columns. */
function nameOf({ fileName, location: { start, end }, replacement }, shift = 0) {
  const at = ({ line, column }) => `${line + shift}:${column + shift}`;
  const code = replacement.replace(/\s+/g, ' ').slice(0, 80).trim();
  return `${path.relative(ROOT, fileName)}:${at(start)}-${at(end)} ${code}`;
}

/** The names of the survivors in a run's saved output. */
function readNames(file) {
  const lines = fs.readFileSync(file, 'utf8').matchAll(/^(\S+) \(\d+ of \d+ tests\) (.*)$/gm);
  const names = Array.from(lines, ([, place, code]) => `${place} ${code.trim()}`);
  if (names.length === 0) throw new Error(`${file} holds no survivor, as a run prints them.`);
  return names;
}

module.exports = { nameOf, readNames };

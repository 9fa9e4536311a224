const base = require('../jest.config');

process.env.TEST_DATABASES = 'sqlite';

/** What needs another program, or spends its time on starting processes. Any other test file is run. */
const LEFT_OUT = [
  'browser/',
  'cli/',
  'db/',
  'examples/',
  'faults/',
  'flows/import/',
  'mail/(doctor|postfix|smtp)',
  'package',
  'rendering/',
  'settings/',
];

module.exports = {
  ...base,
  rootDir: '..',
  testPathIgnorePatterns: LEFT_OUT.map((name) => `<rootDir>/test/${name}`),
  setupFilesAfterEnv: [...base.setupFilesAfterEnv, '<rootDir>/test/support/drop-skipped.js'],
};

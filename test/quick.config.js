const base = require('../jest.config');

process.env.TEST_DATABASES = 'sqlite';

/** The main rules of each flow, and the checks that cost next to nothing. */
const FILES = [
  'accounts/conditions',
  'app/flow',
  'docs',
  'flows/address/address',
  'flows/passkeys/passkeys',
  'flows/reset/link-mail',
  'flows/reset/reset',
  'flows/sign-in/sign-in',
  'flows/two-factor/second-factor',
  'flows/undo/undo',
  'jobs/queue',
  'layout',
  'web/cookie',
  'web/host-routes',
  'web/input',
  'web/network',
];

module.exports = {
  ...base,
  rootDir: '..',
  testMatch: FILES.map((name) => `<rootDir>/test/${name}.test.ts`),
  setupFilesAfterEnv: [...base.setupFilesAfterEnv, '<rootDir>/test/support/drop-skipped.js'],
};

// Fourteen hours from UTC, so that a dependence on local time shows.
process.env.TZ = 'Pacific/Kiritimati';

module.exports = {
  roots: ['<rootDir>/test'],
  testMatch: ['**/*.test.ts'],
  // The cluster runs only under `npm run test:faults`.
  testPathIgnorePatterns: ['<rootDir>/test/faults/galera'],
  modulePathIgnorePatterns: ['<rootDir>/test/bench/', '<rootDir>/test/mutation/'],
  // openid-client and what it imports are ES modules, which Jest cannot load as they are.
  transform: {
    '\\.ts$|/node_modules/.*\\.js$': ['@swc/jest', { jsc: { target: 'es2023' } }],
  },
  transformIgnorePatterns: ['/node_modules/(?!(openid-client|oauth4webapi|jose)/)'],
  moduleNameMapper: {
    // The build's templates, as in an installed package. Otherwise each test file would compile them.
    '^\\./built-in$': '<rootDir>/dist/src/rendering/built-in.js',
    // The source names the compiled file in import().
    '^(\\.{1,2}/.*)\\.js$': '$1',
  },
  globalSetup: '<rootDir>/test/support/global-setup.js',
  globalTeardown: '<rootDir>/test/support/global-teardown.js',
  testEnvironment: '<rootDir>/test/support/environment.js',
  setupFiles: ['<rootDir>/test/support/shared-libraries.js'],
  setupFilesAfterEnv: ['<rootDir>/test/support/after-each.js'],
  testTimeout: 60_000,
  // The tests mostly wait for a worker's tick or a server.
  maxWorkers: 3,
  workerIdleMemoryLimit: '1GB',
};

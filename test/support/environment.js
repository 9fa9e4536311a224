const { TestEnvironment } = require('jest-environment-node');

/** Hands the test files Node's own `require`, for shared-libraries.js. */
module.exports = class extends TestEnvironment {
  constructor(...given) {
    super(...given);
    this.global.requireOutsideJest = (name) => require(name);
  }
};

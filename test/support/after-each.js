const { cleanUpAll } = require('./machine');
const { endWarmProcesses } = require('./warm-commands');

afterEach(cleanUpAll);
afterAll(endWarmProcesses);

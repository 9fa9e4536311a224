// Jest loads every module again for each test file. These libraries are slow to load, so each worker
// loads them once, outside Jest's sandbox. Express and Supertest cannot be among them: they would take
// the sandbox's promises and objects for foreign ones.
const LIBRARIES = [
  'i18next',
  'iconv-lite',
  'mailparser',
  'mysql2',
  'mysql2/promise',
  'nodemailer',
  'pg',
  'playwright-core',
  'pug',
  'sequelize',
  'smtp-server',
];

for (const name of LIBRARIES) jest.doMock(name, () => globalThis.requireOutsideJest(name));

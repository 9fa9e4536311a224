const { execFile } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { temporaryFolder } = require('../../support/machine');
const { install, pack, sizeOf, smallerInstall } = require('../../support/packed');
const { figure } = require('../report');
const { median } = require('../statistics');

const MB = 1e6;
const LARGEST_SHOWN = 6;
const PROCESSES_PER_ROUND = 5;

/** The packed file, installed in an empty app: its size, and the time of `require` in a new process. */
module.exports = async function packaged(bench) {
  const file = await pack(temporaryFolder());
  const [plain, smaller] = [temporaryFolder(), temporaryFolder()];
  await install(plain, {}, [file]);
  await install(smaller, smallerInstall(), [file]);

  const processes = bench.plan.rounds * PROCESSES_PER_ROUND;
  const plainSize = { ...sizeRow('Installed size', plain), short: 'the plain install' };
  return [
    { name: 'Packed file', value: fs.statSync(file).size / MB, unit: 'MB' },
    plainSize,
    { ...sizeRow('Installed size, without SQLite and sequelize-cli', smaller), against: plainSize },
    await requireRow("require('sparekey')", plain, [], processes),
    await requireRow(
      "require('sparekey'), after Express and Sequelize",
      plain,
      ['express', 'sequelize'],
      processes,
    ),
  ];
};

/** The bytes in the files, which is less than the blocks that `du` counts. */
function sizeRow(name, app) {
  const folders = Object.keys(require(`${app}/package-lock.json`).packages).filter(
    // The lock also lists the app itself, and other platforms' binaries.
    (folder) => folder !== '' && fs.existsSync(path.join(app, folder)),
  );
  const largest = folders
    .map((folder) => [folder.split('node_modules/').at(-1), sizeOf(path.join(app, folder)) / MB])
    .sort((a, b) => b[1] - a[1])
    .slice(0, LARGEST_SHOWN)
    .map(([name, size]) => `${name} ${figure(size)}`);
  return {
    name,
    value: sizeOf(`${app}/node_modules`) / MB,
    unit: 'MB',
    note: `${folders.length} packages; the largest: ${largest.join(', ')}`,
  };
}

/** `loaded` names the packages that the app has loaded beforehand. */
async function requireRow(name, app, loaded, processes) {
  const script = `${JSON.stringify(loaded)}.forEach((name) => require(name));
    const [started, cpuBefore] = [performance.now(), process.cpuUsage()];
    require('sparekey');
    const [ms, { user, system }] = [performance.now() - started, process.cpuUsage(cpuBefore)];
    console.log(JSON.stringify({ ms, cpuMs: (user + system) / 1000 }));`;
  const measure = async () => {
    const options = { cwd: app, env: {} };
    const { stdout } = await promisify(execFile)(process.execPath, ['-e', script], options);
    return JSON.parse(stdout);
  };
  // The first process warms the file cache.
  await measure();
  const samples = [];
  while (samples.length < processes) samples.push(await measure());
  const cpuMs = median(samples.map((sample) => sample.cpuMs));
  return {
    name,
    value: median(samples.map((sample) => sample.ms)),
    unit: 'ms',
    note: `CPU time ${figure(cpuMs)} ms; medians of ${processes} processes`,
  };
}

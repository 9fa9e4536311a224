const { execFile } = require('node:child_process');
const fs = require('node:fs');
const path = require('node:path');
const { promisify } = require('node:util');
const { ROOT } = require('./machine');

const npm = (args, cwd) => promisify(execFile)('npm', args, { cwd });

/** Writes the file that `npm pack` makes into `folder`, and gives its path. */
async function pack(folder) {
  // Packed from a copy with no `prepare`, which would rebuild dist under whatever else is running.
  const manifest = JSON.parse(fs.readFileSync(`${ROOT}/package.json`, 'utf8'));
  const copy = `${folder}/copy`;
  fs.cpSync(ROOT, copy, {
    recursive: true,
    filter: (file) => !/(^|\/)(node_modules|\.git|\.data|test)$/.test(path.relative(ROOT, file)),
  });
  fs.writeFileSync(`${copy}/package.json`, JSON.stringify({ ...manifest, scripts: {} }));
  await npm(['pack', '--pack-destination', folder], copy);
  fs.rmSync(copy, { recursive: true });
  return `${folder}/sparekey-${manifest.version}.tgz`;
}

/** Makes `folder` an app with this package.json, and installs the packages in it. */
async function install(folder, manifest, packages) {
  fs.writeFileSync(`${folder}/package.json`, JSON.stringify(manifest));
  await npm(['install', '--prefer-offline', '--no-audit', ...packages], folder);
}

/** The package.json that the docs give to an app on a database server. */
function smallerInstall() {
  const page = fs.readFileSync(`${ROOT}/docs/hosting.md`, 'utf8');
  return JSON.parse(/# A smaller install\n[^]*?```json\n([^]*?)```/.exec(page)[1]);
}

/** The bytes in the files below a folder. */
function sizeOf(folder) {
  return fs
    .readdirSync(folder, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .reduce((sum, { parentPath, name }) => sum + fs.statSync(path.join(parentPath, name)).size, 0);
}

module.exports = { pack, install, smallerInstall, sizeOf };

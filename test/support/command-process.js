// Runs built `sparekey` commands one after another, as warm-commands.js sends them.
const fs = require('node:fs');
const path = require('node:path');

const [, , cli, endMark] = process.argv;
const COMMANDS = path.dirname(cli) + path.sep;

// A timer that does not keep a process alive would otherwise fire in a later command.
const timers = [];
for (const name of ['setTimeout', 'setInterval']) {
  const start = globalThis[name];
  globalThis[name] = (...given) => timers[timers.push(start(...given)) - 1];
}

function finish() {
  for (const timer of timers.splice(0)) clearTimeout(timer);
  process.stdout.removeAllListeners('error');
  for (const descriptor of [1, 2]) fs.writeSync(descriptor, `${endMark}${process.exitCode ?? 0}\n`);
  process.exitCode = undefined;
  process.channel?.ref();
}

process.on('message', ({ args, env, cwd }) => {
  for (const name of Object.keys(process.env)) delete process.env[name];
  Object.assign(process.env, env);
  process.chdir(cwd);
  process.argv = [process.execPath, cli, ...args];
  for (const file of Object.keys(require.cache))
    if (file.startsWith(COMMANDS)) delete require.cache[file];
  // A command has ended when it leaves nothing that would keep a process of its own alive.
  process.channel.unref();
  process.once('beforeExit', finish);
  require(cli);
});

// Most of a command's time goes to loading libraries, so a test file's commands reuse processes.
const { fork } = require('node:child_process');
const { randomUUID } = require('node:crypto');
const { once } = require('node:events');
const { afterwards } = require('./machine');

const END_MARK = randomUUID();
const ENDING = new RegExp(`${END_MARK}(\\d+)\\n$`);
const idle = [];

function hold(child, how) {
  for (const handle of [child, child.channel, child.stdout, child.stderr]) handle[how]();
}

function start(cli) {
  const child = fork(require.resolve('./command-process'), [cli, END_MARK], {
    env: {},
    execArgv: [],
    stdio: ['ignore', 'pipe', 'pipe', 'ipc'],
  });
  for (const stream of [child.stdout, child.stderr]) stream.setEncoding('utf8');
  return child;
}

/** Runs a command to its end. One that ends its process, as `--help` does, is answered all the same. */
function runWarm(cli, args, env, cwd) {
  const child = idle.pop() ?? start(cli);
  const result = { cwd, stdout: '', stderr: '', code: undefined };
  afterwards(() => result.code === undefined && child.kill('SIGKILL'));
  hold(child, 'ref');
  child.send({ args, env, cwd });

  return new Promise((resolve) => {
    const closed = (code, signal) => resolve(Object.assign(result, { code: code ?? signal }));
    child.once('close', closed);
    let open = 2;
    for (const name of ['stdout', 'stderr'])
      child[name].on('data', function collect(text) {
        result[name] += text;
        const ending = ENDING.exec(result[name].slice(-100));
        if (!ending) return;
        result[name] = result[name].slice(0, -ending[0].length);
        child[name].off('data', collect);
        if ((open -= 1) > 0) return;
        child.off('close', closed);
        hold(child, 'unref');
        idle.push(child);
        closed(Number(ending[1]));
      });
  });
}

function endWarmProcesses() {
  return Promise.all(
    idle.splice(0).map((child) => (hold(child, 'ref'), child.kill('SIGKILL'), once(child, 'exit'))),
  );
}

module.exports = { runWarm, endWarmProcesses };

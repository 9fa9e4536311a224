const { spawn } = require('node:child_process');
const { once } = require('node:events');
const path = require('node:path');
const { ROOT, afterwards, eventually, freePort, temporaryFolder } = require('./machine');
const { runWarm } = require('./warm-commands');

const CLI = path.join(ROOT, 'dist/src/cli/main.js');
const { PATH, HOME } = process.env;

/** Starts a program that sees none of this shell's settings, and ends it after the test. */
function launch(program, args, { env = {}, cwd = temporaryFolder() } = {}) {
  const child = spawn(program, args, {
    cwd,
    env: { PATH, HOME, ...env },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  const launched = { child, cwd, stdout: '', stderr: '', code: undefined };
  for (const name of ['stdout', 'stderr'])
    child[name].setEncoding('utf8').on('data', (text) => (launched[name] += text));
  launched.ended = once(child, 'close').then(([code, signal]) =>
    Object.assign(launched, { code: code ?? signal }),
  );
  launched.stop = (signal = 'SIGTERM') => (child.kill(signal), launched.ended);
  launched.prints = (text) =>
    eventually(() => {
      if (launched.stdout.includes(text)) return true;
      if (launched.code !== undefined)
        throw new Error(`It ended with ${launched.code}:\n${launched.stdout}${launched.stderr}`);
      return false;
    }, `"${text}" to be printed`);
  afterwards(() => launched.stop('SIGKILL'));
  return launched;
}

/**
 * Runs the built `sparekey` command to its end. It gets a new process if it may read a config
 * file, which a reused one would remember, or has a setting that Node reads as it starts.
 */
function sparekey(args, env = {}, cwd = undefined) {
  const setsUpNode = Object.keys(env).some((name) => /^(NODE_(?!ENV$)|TZ$)/.test(name));
  return cwd || args.includes('--config') || setsUpNode
    ? launch(process.execPath, [CLI, ...args], { env, cwd }).ended
    : runWarm(CLI, args, { PATH, HOME, ...env }, temporaryFolder());
}

/** Starts the built `sparekey serve`, and waits until it is ready. */
async function serve(env = {}, { args = ['serve'], cwd, cli = CLI } = {}) {
  const PORT = env.PORT ?? (await freePort());
  const server = launch(process.execPath, [cli, ...args], { env: { ...env, PORT }, cwd });
  await server.prints('is ready');
  return Object.assign(server, { port: Number(PORT), url: `http://127.0.0.1:${PORT}` });
}

module.exports = { CLI, launch, sparekey, serve };

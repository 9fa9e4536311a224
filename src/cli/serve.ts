import { once } from 'node:events';
import { createServer, type RequestListener, type Server, type ServerOptions } from 'node:http';
import { createInstance } from '../app/instance';
import { paced } from '../app/pacing';
import { createApp, messageClassesFor } from '../app/standalone';
import { describeError, SetupError } from '../base/errors';
import { createLogger } from '../base/log';
import { isLoopback } from '../base/network';
import { endsWithin, SECOND } from '../base/time';
import { loadConfig } from './run';

const STOP_GRACE = 8 * SECOND;

/** Runs the pages, the worker or both, until SIGTERM or SIGINT. */
export async function serve(parts: { pages: boolean; worker: boolean }): Promise<void> {
  const signalled = new Promise((resolve) => process.on('SIGTERM', resolve).on('SIGINT', resolve));
  const config = await loadConfig('standalone');
  const log = createLogger(config.logLevel ?? 'info');
  const instance = await createInstance(config, log);
  const servers: Server[] = [];
  try {
    await instance.ready();
    if (config.metricsPort) {
      const { createMetrics } = await import('../app/metrics.js');
      servers.push(
        await listen(
          createMetrics(instance),
          config.metricsHost,
          config.metricsPort,
          'METRICS_PORT',
        ),
      );
    }
    if (parts.pages) {
      const app = createApp(instance);
      servers.push(
        await listen(
          paced(app, instance),
          config.host,
          config.port,
          'PORT',
          messageClassesFor(app),
        ),
      );
    }
    if (parts.worker) instance.worker.start(!parts.pages);

    for (const warning of config.warnings) log.warn({}, warning);
    if (parts.pages && isLoopback(config.host)) {
      log.info(
        { host: config.host, port: config.port },
        `Listening on ${config.host}:${config.port}, which is loopback only. In a container, or to serve other machines, set HOST=0.0.0.0`,
      );
    }
    const inbox = parts.pages && config.localInbox ? `${config.publicUrl}/inbox` : undefined;
    log.info(
      { ...parts, url: config.publicUrl, inbox },
      parts.pages ? `Sparekey is ready at ${config.publicUrl}` : 'The worker is ready',
    );
    if (inbox && process.stderr.isTTY)
      console.error(`\n  Open ${config.publicUrl}\n  Mail is not sent; it shows at ${inbox}\n`);

    await signalled;
    log.info({}, 'Stopping');
  } finally {
    await Promise.all([...servers.map(drain), instance.worker.stop()]);
    await instance.close();
  }
}

/** For cron. A mail that fails stays queued for the next run, and is logged. */
export async function workOnce(): Promise<void> {
  const config = await loadConfig('standalone');
  const log = createLogger(config.logLevel ?? 'warn');
  for (const warning of config.warnings) log.warn({}, warning);
  const instance = await createInstance(config, log);
  await instance.worker.runDue().finally(instance.close);
}

async function listen(
  listener: RequestListener,
  host: string,
  port: number,
  setting: string,
  options: ServerOptions = {},
): Promise<Server> {
  // Longer than the 60 seconds for which proxies keep a connection, so that we never close one under them.
  const server = createServer(
    { ...options, keepAliveTimeout: 65 * SECOND, requestTimeout: 30 * SECOND },
    listener,
  );
  try {
    await once(server.listen(port, host), 'listening');
  } catch (error) {
    throw new SetupError(
      `Cannot listen on ${host}:${port} (${describeError(error)}). Stop what uses it, or set ${setting}`,
    );
  }
  return server;
}

/** Lets requests under way end, and takes no more. */
async function drain(server: Server): Promise<void> {
  server.prependListener('request', (_req, res) => res.setHeader('Connection', 'close'));
  const closing = setInterval(() => server.closeIdleConnections(), 50);
  await endsWithin(STOP_GRACE, once(server.close(), 'close'));
  clearInterval(closing);
  server.closeAllConnections();
}

import { IncomingMessage, ServerResponse, type ServerOptions } from 'node:http';
import express, { Router, type ErrorRequestHandler, type Express } from 'express';
import { fail } from '../accounts/outcome';
import { detail } from '../base/errors';
import { Pipeline } from '../web/pipeline';
import { errorPage } from '../web/reply';
import { createRouter } from './flows';
import { healthRouter } from './health';
import { inboxRouter } from './inbox';
import type { Instance } from './instance';

/** The standalone server. */
export function createApp(services: Instance): Express {
  const { config, mailer } = services;
  const pipeline = new Pipeline(services);
  const toAccount = pipeline.page((request) => ({ redirect: request.href('/account') }));
  const notFound = pipeline.page(() => errorPage(fail('not-found')));

  const pages = Router()
    .use(config.mountPath || '/', createRouter(pipeline, services.flows))
    .get('/', toAccount)
    .get(config.mountPath || '/', toAccount)
    .get('/.well-known/change-password', toAccount)
    .use(healthRouter(services));
  if (mailer.inbox) pages.use(inboxRouter(pipeline, mailer.inbox));

  // Express itself throws a 400 for a path that cannot be decoded.
  const failed: ErrorRequestHandler = (error, req, res, next) =>
    (detail(error, 'status') === 400 ? notFound : pipeline.fault(error))(req, res, next);

  const app = express().disable('x-powered-by').use(pages);
  // A proxy may take the sub-path off, or pass it on.
  if (config.subPath) app.use(config.subPath, pages);
  return app.use(notFound, failed);
}

/**
 * Has Node create requests and responses with the app's prototypes. Express would otherwise change
 * the prototype of each, which makes V8 build new hidden classes for every request.
 */
export function messageClassesFor(app: Express): ServerOptions {
  class AppRequest extends IncomingMessage {}
  class AppResponse<Request extends IncomingMessage> extends ServerResponse<Request> {}
  app.request = Object.setPrototypeOf(AppRequest.prototype, app.request) as Express['request'];
  app.response = Object.setPrototypeOf(AppResponse.prototype, app.response) as Express['response'];
  return { IncomingMessage: AppRequest, ServerResponse: AppResponse };
}

import type { Request, RequestHandler, Response } from 'express';
import { fail } from '../accounts/outcome';
import { throttleClient } from '../accounts/throttles/client-limit';
import { describeError, Unavailable } from '../base/errors';
import { errorFields } from '../base/log';
import { isForwarded } from '../base/network';
import { SECOND } from '../base/time';
import { isOutage } from '../db/errors';
import { createAssets, type Assets } from './assets';
import { checkFields, readBody } from './body';
import { DoubleClicks } from './double-click';
import { createHeaders, isCrossSite } from './guards';
import type { Problem } from './problems';
import { errorPage, send, type Page, type Reply } from './reply';
import { RequestContext } from './request-context';
import type { WebServices } from './services';

const RETRY_AFTER_SECONDS = 5;

export interface Form<Field extends string> {
  required?: readonly Field[];
  optional?: readonly Field[];
  /** Which submissions count against the client's limit. The default is all. With `own`, `submit` counts them in commits that it makes anyway. */
  throttle?: 'failures' | 'own' | 'none';
  /** An absent optional field is empty. */
  submit(request: RequestContext, fields: Record<Field, string>): Promise<Reply | Problem>;
  /** The form once more, with what was typed. */
  again(request: RequestContext, problem: Problem): Reply | Promise<Reply>;
  /** The same without the database, for an outage. */
  offline?: (request: RequestContext) => Page;
}

/** Whether a submission's password or link was right, even if a code is still to come. */
export function hasProved(result: Reply | Problem): boolean {
  const problem = 'ok' in result ? result : result.problem;
  return problem === undefined || problem.code === 'otp-required';
}

/** What every request goes through. It is applied route by route, so a host's own routes never meet it. */
export class Pipeline {
  readonly assets: Assets;
  private readonly setHeaders: ReturnType<typeof createHeaders>;
  private readonly doubleClicks = new DoubleClicks();
  private warnedOfProxy = false;
  private outageLoggedAt = -Infinity;

  constructor(readonly services: WebServices) {
    this.assets = createAssets(services.config);
    this.setHeaders = createHeaders(services.config);
  }

  page(
    show: (request: RequestContext, res: Response) => Reply | Promise<Reply>,
    offline?: (request: RequestContext) => Page,
  ): RequestHandler {
    return async (req, res) => {
      const started = performance.now();
      const request = new RequestContext(this.services, req);
      this.setHeaders(req, res);
      try {
        send(request, res, await show(request, res), this.assets);
      } catch (error) {
        this.sendFault(request, res, error, offline);
      }
      this.report(req, res, performance.now() - started);
    };
  }

  form<Field extends string>(form: Form<Field>): RequestHandler {
    const { required = [], optional = [] } = form;
    return this.page(async (request, res) => {
      if (isCrossSite(request.req, this.services.config)) return errorPage(fail('cross-site'));
      const read = await readBody(request.req, res);
      if (!read.ok) return errorPage(read);
      request.body = read.body;
      this.warnOfProxy(request.req);
      await this.services.ready();

      const fields = Object.fromEntries(
        [...required, ...optional].map((name) => [name, request.field(name)]),
      );
      return this.doubleClicks.answer(request, fields, async () => {
        const submit = (): Promise<Reply | Problem> =>
          form.submit(request, fields as Record<Field, string>);
        const result =
          checkFields(read.body, required, optional) ??
          (await (form.throttle === 'none' || form.throttle === 'own'
            ? submit()
            : throttleClient(this.services, request.client, submit, form.throttle && hasProved)));
        if (!('ok' in result)) return result;
        return request.wantsJson
          ? errorPage(result)
          : { problem: result, ...(await form.again(request, result)) };
      });
    }, form.offline);
  }

  /** Answers the question that a browser asks before a script on another origin may POST JSON. */
  readonly preflight: RequestHandler = (req, res) => {
    this.setHeaders(req, res);
    if (res.hasHeader('Access-Control-Allow-Origin')) {
      res.setHeader('Access-Control-Allow-Methods', 'GET, POST');
      res.setHeader(
        'Access-Control-Allow-Headers',
        req.headers['access-control-request-headers'] ?? 'Content-Type',
      );
      res.setHeader('Access-Control-Max-Age', '600');
    }
    res.status(204).end();
  };

  /** Answers as if a route had thrown `error`. */
  fault(error: unknown): RequestHandler {
    return this.page(() => {
      throw error;
    });
  }

  private sendFault(
    request: RequestContext,
    res: Response,
    error: unknown,
    offline?: (request: RequestContext) => Page,
  ): void {
    const { log } = this.services;
    const passing = error instanceof Unavailable || isOutage(error);
    if (!passing) log.error(errorFields(error), 'A request failed');
    else if (performance.now() - this.outageLoggedAt > SECOND) {
      this.outageLoggedAt = performance.now();
      log.error({ cause: describeError(error) }, 'Requests are being refused');
    }
    const problem: Problem = passing
      ? { ...fail('unavailable'), retryAfter: RETRY_AFTER_SECONDS }
      : fail('internal');
    try {
      send(
        request,
        res,
        passing && offline ? { ...offline(request), problem } : errorPage(problem),
        this.assets,
      );
    } catch (another) {
      log.error(errorFields(another), 'The error page failed');
      if (!res.headersSent) res.status(500).type('text').end(request.language.t('error.internal'));
    }
  }

  /** Requests are logged by route, never by URL: a query may hold a token, and so may the path of a mangled link. */
  private report(req: Request, res: Response, milliseconds: number): void {
    const route = (req.route as { path: string } | undefined)?.path ?? 'other';
    const { method } = req;
    this.services.events.emit('request', route, method, res.statusCode, milliseconds / SECOND);
    this.services.log.info(
      { method, route, status: res.statusCode, ms: Math.round(milliseconds) },
      'request',
    );
  }

  private warnOfProxy(req: Request): void {
    if (
      this.warnedOfProxy ||
      !isForwarded(req.headers) ||
      this.services.config.trustProxy ||
      req.app.get('trust proxy')
    )
      return;
    this.warnedOfProxy = true;
    this.services.log.warn(
      {},
      "Requests carry forwarding headers while TRUST_PROXY is off, so all clients behind the proxy share one throttle. Set TRUST_PROXY, or the host app's 'trust proxy'",
    );
  }
}

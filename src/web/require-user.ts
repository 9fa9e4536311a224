import type { RequestHandler } from 'express';
import { fail } from '../accounts/outcome';
import { hasSecondFactor } from '../accounts/proof/second-factor';
import type { SignedIn } from '../accounts/sessions';
import type { User } from '../accounts/users/user';
import { SetupError } from '../base/errors';
import type { SparekeyUser } from '../settings/options';
import { readCookie } from './cookie';
import { isAnothersForm, newOnce } from './double-click';
import { localPath } from './local-path';
import type { Pipeline } from './pipeline';
import { errorPage, type Reply } from './reply';
import type { RequestContext } from './request-context';

export async function findSignIn({
  services,
  req,
}: Pick<RequestContext, 'services' | 'req'>): Promise<SignedIn | null> {
  await services.ready();
  return services.sessions.find(readCookie(services.config, req, 'signIn'), 'signed-in');
}

function signInFirst(request: RequestContext, next: string | null, notice?: string): Reply {
  return { redirect: request.href('/login', { next, notice }), problem: fail('sign-in-required') };
}

/** Runs `work` for someone signed in. Anyone else is sent to sign in, and then on to our page at `path`. */
export async function whenSignedIn<Result>(
  request: RequestContext,
  path: string,
  work: (signedIn: SignedIn) => Promise<Result>,
): Promise<Result | Reply> {
  const signedIn = await findSignIn(request);
  if (signedIn)
    return isAnothersForm(request, signedIn.user)
      ? errorPage(fail('account-changed'))
      : work(signedIn);
  const notice = request.req.method === 'POST' ? 'nothing-changed' : undefined;
  return signInFirst(request, path === '/account' ? null : request.href(path), notice);
}

/** `whenSignedIn`, for what takes the password. An account that a provider made has none, and is told how to get one. */
export function whenAbleToProve<Result>(
  request: RequestContext,
  path: string,
  work: (signedIn: SignedIn) => Promise<Result>,
): Promise<Result | Reply> {
  return whenSignedIn(request, path, async (signedIn): Promise<Result | Reply> => {
    if (signedIn.user.password) return work(signedIn);
    const isRefusal = request.req.method === 'POST' || request.wantsJson;
    return {
      view: 'user/no-password',
      locals: { email: signedIn.user.email },
      ...(isRefusal && { problem: fail('password-unset') }),
    };
  });
}

/** For a form that asks for the password, and for a code if the account has a second factor. */
export async function proofLocals({ services }: RequestContext, user: User): Promise<object> {
  return {
    email: user.email,
    once: newOnce(user),
    needsCode: await hasSecondFactor(services, user),
  };
}

/** `whenSignedIn`, for a host's routes. */
export function createRequireUser(pipeline: Pipeline): RequestHandler {
  const { services } = pipeline;
  const { loginUrl, subPath } = services.config;

  const refuse = pipeline.page((request) => {
    const { method, originalUrl } = request.req;
    // A proxy may have taken its sub-path off.
    const here = originalUrl.startsWith(`${subPath}/`) ? originalUrl : subPath + originalUrl;
    return signInFirst(request, method === 'GET' ? localPath(here) : null);
  });

  return (req, res, next) => {
    if (loginUrl) {
      next(
        new SetupError(
          "requireUser cannot be used with loginUrl: sign-ins are then the host app's",
        ),
      );
      return;
    }
    findSignIn({ services, req }).then(
      (signedIn) => {
        if (!signedIn) return refuse(req, res, next);
        const user: SparekeyUser = { id: signedIn.user.id, email: signedIn.user.email };
        res.locals.sparekeyUser = user;
        next();
        return undefined;
      },
      (error: unknown) => pipeline.fault(error)(req, res, next),
    );
  };
}

import { Router } from 'express';
import { fail } from '../../accounts/outcome';
import { throttleClient } from '../../accounts/throttles/client-limit';
import { isAnothersForm } from '../../web/double-click';
import type { Flow } from '../../web/flow';
import { hasProved, type Pipeline } from '../../web/pipeline';
import type { Problem } from '../../web/problems';
import { errorPage, type Reply } from '../../web/reply';
import { findSignIn } from '../../web/require-user';
import { askForCode, enter, loginPage, showLogin, signOut } from '../../web/sign-in';
import { signIn, signInWithTicket } from './sign-in';

export const flow: Flow = { routes };

function routes(pipeline: Pipeline): Router {
  const { services } = pipeline;

  const submit = pipeline.form({
    optional: ['email', 'password', 'otp', 'passkey', 'next', 'ticket'],
    throttle: 'own',
    async submit(request, form) {
      const { client } = request;
      if (form.ticket) {
        const work = async (): Promise<Reply | Problem> =>
          enter(request, await signInWithTicket(services, form.ticket, form, client));
        return throttleClient(services, client, work, hasProved);
      }
      const field = ['email', 'password'].find((name) => typeof request.body[name] !== 'string');
      return field
        ? throttleClient(services, client, () => ({ ...fail('field-missing'), field }))
        : enter(request, await signIn(services, form, client));
    },
    again: (request, { code }) =>
      request.field('ticket') && code !== 'sign-in-required'
        ? askForCode(request, request.field('ticket'))
        : showLogin(request),
    offline: loginPage,
  });

  const logout = pipeline.form({
    // Signing out is never throttled: someone else at the same address could use up the allowance.
    throttle: 'none',
    async submit(request) {
      const signedIn = await findSignIn(request);
      if (signedIn && isAnothersForm(request, signedIn.user)) return fail('account-changed');
      await signOut(request);
      return { redirect: request.loginHref('signed-out'), cookie: null };
    },
    again: (_request, problem) => errorPage(problem),
  });

  return Router()
    .get('/login', pipeline.page(showLogin))
    .post('/login', submit)
    .post('/logout', logout);
}

import { Router } from 'express';
import { createAccept } from '../../accounts/throttles/client-limit';
import { parseAddress, trimAddress } from '../../accounts/users/addresses';
import { formatDuration } from '../../rendering/texts';
import type { Pipeline } from '../../web/pipeline';
import type { Page } from '../../web/reply';
import type { RequestContext } from '../../web/request-context';
import { requestLink } from './link-mail';

/** Forgot-password and sign-up: both take an address, and both answer the same for every one. */
export function linkRequestRouter(pipeline: Pipeline, kind: 'reset' | 'sign-up'): Router {
  const services = { ...pipeline.services, accept: createAccept(pipeline.services) };
  const name = kind === 'reset' ? 'forgot-password' : 'sign-up';
  const { emailDelivery, replytoAddress, usersUsernameColumn } = services.config;
  const takesUsername = kind === 'reset' && usersUsernameColumn !== undefined;
  const show = (request: RequestContext): Page =>
    emailDelivery === 'off'
      ? { view: 'user/no-mail', locals: { contact: replytoAddress?.replace(/.*<|>/g, '') } }
      : { view: `user/${name}`, locals: { email: request.field('email'), takesUsername } };

  const submit = pipeline.form({
    required: ['email'],
    optional: ['next'],
    throttle: 'own',
    async submit(request, { email }) {
      const result = await requestLink(services, kind, email, request.next, request.client);
      if (!result.ok) return result;
      const lasts = formatDuration(request.language, services.config.resetTokenTtlSeconds);
      const wait = formatDuration(
        request.language,
        Math.max(60, services.config.resetCooldownSeconds),
      );
      return {
        view: 'user/check-mail',
        locals: {
          form: name,
          email: trimAddress(email),
          byUsername: parseAddress(email) === null,
          lasts,
          wait,
        },
      };
    },
    again: show,
    offline: show,
  });

  // The sign-in page hands its address over by POST, so that it stands in no URL. Nothing is sent yet.
  const prefill = pipeline.form({
    optional: ['email', 'next'],
    throttle: 'none',
    submit: (request) => Promise.resolve(show(request)),
    again: show,
    offline: show,
  });

  return Router()
    .get(`/${name}`, pipeline.page(show))
    .post(`/${name}`, (req, res, next) =>
      (/[?&]prefill=/.test(req.url) ? prefill : submit)(req, res, next),
    );
}

import { parseCookie, stringifySetCookie } from 'cookie';
import type { Request, Response } from 'express';
import { TIME_TO_FINISH } from '../accounts/proof/permits';
import { SIGN_IN_LIFETIME } from '../accounts/sessions';
import { MINUTE, SECOND } from '../base/time';
import type { Config } from '../settings/config';

/** `path` lies under the mount path. Without one, the cookie is for the whole site. */
const COOKIES = {
  signIn: { name: 'sparekey', lasts: SIGN_IN_LIFETIME, path: null },
  /** Fills the sign-in form in after a reset. */
  address: { name: 'sparekey-address', lasts: 5 * MINUTE, path: '/login' },
  /** Ties a provider's answer to this browser. It has no path, since only `__Host-` keeps a sibling domain from planting one. */
  trip: { name: 'sparekey-provider', lasts: TIME_TO_FINISH, path: null },
};

export type CookieName = keyof typeof COOKIES;

function fullName({ https }: Config, which: CookieName): string {
  const { name, path } = COOKIES[which];
  return https ? `${path ? '__Secure-' : '__Host-'}${name}` : name;
}

export function readCookie(config: Config, req: Request, which: CookieName): string | undefined {
  return parseCookie(req.headers.cookie ?? '')[fullName(config, which)];
}

/** Null removes it. */
export function writeCookie(
  config: Config,
  res: Response,
  which: CookieName,
  value: string | null,
): void {
  const { lasts, path } = COOKIES[which];
  const cookie = {
    name: fullName(config, which),
    value: value ?? '',
    path: path ? config.basePath + path : '/',
    httpOnly: true,
    sameSite: 'lax',
    secure: config.https,
    maxAge: value === null ? 0 : lasts / SECOND,
  } as const;
  res.append('Set-Cookie', stringifySetCookie(cookie));
}

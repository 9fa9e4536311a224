import type { Client } from '../../accounts/client';
import { fail } from '../../accounts/outcome';
import type { SecondStep } from '../../accounts/proof/passkey';
import { tryPassword, type PasswordCheck } from '../../accounts/proof/password';
import { startSignIn, type SigningIn, type SignInResult } from '../../accounts/proof/proof';
import type { Uses } from '../../accounts/services';
import { clientLimit, refuseClient, throttleClient } from '../../accounts/throttles/client-limit';
import { throttled } from '../../accounts/throttles/failed-attempts';
import { parseAddress } from '../../accounts/users/addresses';
import { HostStore } from '../../accounts/users/host-store';
import { addressOf, type User } from '../../accounts/users/user';

export interface SignInForm {
  email: string;
  password: string;
  otp: string;
}

type Upgrading = Uses<'db' | 'hasher' | 'users' | 'links' | 'sessions'>;

/** A sign-in with no code takes two commits. One counts the throttles before the hash; the other refunds them, and stores the sign-in and its entry. */
export async function signIn(
  services: PasswordCheck & SigningIn & Upgrading,
  form: SignInForm,
  client: Client,
): Promise<SignInResult> {
  const email = parseAddress(form.email);
  if (!email) return throttleClient(services, client, () => fail('email-invalid'));
  const also = clientLimit(services, client);
  const tried = await tryPassword(services, { email, password: form.password }, client, {
    also,
    async run(checked, attempt): Promise<SignInResult> {
      const user = await upgradeHash(services, checked, form.password);
      if (!user) return fail('credentials-wrong');
      return startSignIn(services, user, { otp: form.otp }, client, { attempt });
    },
    isFree: (result) => result.ok || result.code === 'otp-required',
  });
  if ('result' in tried) return tried.result;
  if (tried.limit === also[0]) return refuseClient(services, tried.exceeded, client);
  const refusal = await throttled(services, tried.exceeded, 'sign-in-limit', email, client);
  return throttleClient(services, client, () => refusal);
}

export async function signInWithTicket(
  services: SigningIn,
  ticket: string,
  second: SecondStep,
  client: Client,
): Promise<SignInResult> {
  const waiting = await services.sessions.find(ticket, 'needs-code');
  return waiting
    ? startSignIn(services, waiting.user, second, client, { ticket })
    : fail('sign-in-required');
}

/** Rewrites an old hash in the configured format. Null when the password has been changed meanwhile. */
async function upgradeHash(
  { db, hasher, users, links, sessions }: Upgrading,
  user: User,
  password: string,
): Promise<User | null> {
  // A host's store has no conditional write, so an upgrade there could overwrite a newer password.
  if (
    users instanceof HostStore ||
    !user.password ||
    !hasher.shouldUpgrade(password, user.password)
  )
    return user;
  const stronger = await hasher.hash(password, user.password);
  const upgraded = await db.transaction(async (transaction) => {
    const after = await users.setPassword(user, stronger, transaction);
    if (!after) return null;
    await links.carryOver(addressOf(user), user, after, transaction);
    await sessions.carryOver(user, after, transaction);
    return after;
  });
  if (upgraded) return upgraded;
  // A parallel sign-in upgraded it, or a reset replaced it.
  const current = await users.byId(user.id);
  return current?.password && (await hasher.verify(password, current.password)) ? current : null;
}

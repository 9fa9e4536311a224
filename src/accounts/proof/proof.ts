import type { Transaction } from 'sequelize';
import type { Credential } from '../../../models/credential';
import type { Client } from '../client';
import { atomically, fail, Rollback, type Failure, type Outcome } from '../outcome';
import type { Uses } from '../services';
import { whileSignedIn, type SignedIn } from '../sessions';
import type { Attempt } from '../throttles/counters';
import type { User } from '../users/user';
import { listCredentials, removeCredential } from './credentials';
import { checkSecondStep, type Ask, type PasskeyCheck, type SecondStep } from './passkey';
import { confirmPassword, type PasswordCheck } from './password';
import { checkCode, NO_CODE_NEEDED, type CheckedCode, type CodeCheck } from './second-factor';
import type { Guard } from './sign-ins';

/** What someone gives to show that an account is theirs. */
export interface Proof {
  password: string;
  otp: string;
}

export type Proving = PasswordCheck & CodeCheck & Uses<'sessions' | 'changes' | 'ownTable'>;
export type SigningIn = CodeCheck & PasskeyCheck & Uses<'sessions' | 'signIns'>;

/** A `ticket` stands for the first step while the code is asked for, so that it need not be taken twice. */
export type SignInResult = { ok: true; cookie: string } | (Failure & { ticket?: string });

/** Asks someone signed in for all that the account has: its password, and a code if it has a second factor. */
export async function checkProof(
  services: Proving,
  user: User,
  proof: Proof,
  client: Client,
): Promise<CheckedCode> {
  const confirmed = await confirmPassword(services, user, proof.password, client);
  return confirmed.ok ? checkCode(services, user, proof.otp, client) : confirmed;
}

/** Checks the proof, and then does `work` in the transaction that spends the code, while the sign-in stands. */
export async function withProof<Value extends object>(
  services: Proving,
  signedIn: SignedIn,
  proof: Proof,
  client: Client,
  work: (transaction: Transaction) => Promise<Value>,
): Promise<Outcome<Value>> {
  const code = await checkProof(services, signedIn.user, proof, client);
  if (!code.ok) return code;
  return whileSignedIn(services, signedIn, async (transaction) => {
    await code.spend(transaction);
    return work(transaction);
  });
}

/** It takes the password, which stays, so nobody can remove their last way in. */
export async function removeOwnCredential(
  services: Proving,
  signedIn: SignedIn,
  kind: Credential['kind'],
  form: Proof & { id: string },
  client: Client,
): Promise<Outcome> {
  const { user } = signedIn;
  const credential = (await listCredentials(services, user, kind)).find(({ id }) => id === form.id);
  if (!credential) return fail('credential-gone');
  return withProof(services, signedIn, form, client, async (transaction) => {
    await removeCredential(services, user, credential, client, transaction);
    // Whoever held it may be signed in.
    await services.sessions.endAll(user.id, transaction, signedIn.session.id);
    return {};
  });
}

export function passkeyForTicket(user: User, ticket: string): Ask & { user: User } {
  return { purpose: `ticket ${ticket}`, user };
}

/** Signs in someone who has passed a first step: a password, a provider, or a `ticket` for either. A second factor is still asked for. */
export async function startSignIn(
  services: SigningIn,
  user: User,
  second: SecondStep,
  client: Client,
  { ticket, guard, attempt }: { ticket?: string; guard?: Guard; attempt?: Attempt } = {},
): Promise<SignInResult> {
  const { sessions, signIns } = services;
  const code = await checkSecondStep(
    services,
    passkeyForTicket(user, ticket ?? ''),
    second,
    client,
  );
  const result = !code.ok
    ? code
    : code === NO_CODE_NEEDED && !ticket && !guard
      ? await signIns.complete({ user, client, attempt })
      : await signIns.complete({ user, client }, async (transaction) => {
          if (ticket && !(await sessions.end(ticket, transaction)))
            throw new Rollback('sign-in-required');
          await guard?.(transaction);
          await code.spend(transaction);
        });
  if (result.ok || result.code === 'sign-in-required') return result;
  if (ticket) return { ...result, ticket };
  const waiting = await atomically(services, async (transaction) => {
    await guard?.(transaction);
    const { session, secret } = sessions.build(user, 'needs-code', client);
    await sessions.store([session], transaction);
    return { ticket: secret };
  });
  return waiting.ok ? { ...result, ticket: waiting.ticket } : waiting;
}

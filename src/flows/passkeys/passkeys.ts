import { randomBytes } from 'node:crypto';
import type { Client } from '../../accounts/client';
import { announce } from '../../accounts/notices';
import { fail, Rollback, type Outcome } from '../../accounts/outcome';
import { addCredential, credentialId, listCredentials } from '../../accounts/proof/credentials';
import { checkPasskey, readAnswer, SIGN_IN } from '../../accounts/proof/passkey';
import { grantPermit, spendPermit, TIME_TO_FINISH } from '../../accounts/proof/permits';
import {
  withProof,
  type Proof,
  type Proving,
  type SigningIn,
  type SignInResult,
} from '../../accounts/proof/proof';
import type { Uses } from '../../accounts/services';
import { whileSignedIn, type SignedIn } from '../../accounts/sessions';
import { describeError } from '../../base/errors';
import type { RelyingParty } from '../../settings/ways-in';

const MOST_PASSKEYS = 20;
const LONGEST_NAME = 64;
/** ES256, EdDSA and RS256, by their COSE numbers. */
const ALGORITHMS = [-7, -8, -257];

type Adding = Proving & Uses<'challenges'>;

/** The user is verified by the authenticator, so no code is asked for. */
export async function signInWithPasskey(
  services: SigningIn,
  answer: string,
  client: Client,
): Promise<SignInResult> {
  const checked = await checkPasskey(services, answer, SIGN_IN, client);
  return checked.ok
    ? services.signIns.complete({ user: checked.user, client }, checked.spend)
    : checked;
}

/** A name on one line, without marks that could reorder the text around it. */
function parseName(typed: string): Outcome<{ name: string }> {
  const name = typed.replace(/[\s\p{Cc}\u202a-\u202e\u2066-\u2069]+/gu, ' ').trim();
  const fits = name !== '' && Array.from(name).length <= LONGEST_NAME;
  return fits ? { ok: true, name } : { ...fail('name-invalid'), count: LONGEST_NAME };
}

/**
 * The proof comes before the browser makes a passkey, so a wrong password leaves none behind on the
 * device. Gives the options for `navigator.credentials.create`, whose challenge only this sign-in can use.
 */
export async function beginAdding(
  services: Adding,
  party: RelyingParty,
  signedIn: SignedIn,
  form: Proof & { name: string },
  client: Client,
): Promise<Outcome<{ options: object }>> {
  const { user, session } = signedIn;
  const named = parseName(form.name);
  if (!named.ok) return named;
  const passkeys = await listCredentials(services, user, 'passkey');
  if (passkeys.length >= MOST_PASSKEYS) return fail('passkeys-full');

  const challenge = randomBytes(32).toString('base64url');
  const id = await services.challenges.userHandle(user.id);
  const options = {
    challenge,
    rp: { id: party.id, name: services.config.appName },
    user: { id, name: user.email, displayName: user.email },
    pubKeyCredParams: ALGORITHMS.map((alg) => ({ type: 'public-key', alg })),
    excludeCredentials: passkeys.map(({ subject }) => ({ type: 'public-key', id: subject })),
    authenticatorSelection: {
      residentKey: 'required',
      requireResidentKey: true,
      userVerification: 'required',
    },
    attestation: 'none',
    timeout: TIME_TO_FINISH,
  };
  return withProof(services, signedIn, form, client, async (transaction) => {
    await grantPermit(services, ['passkey', session.id, challenge], transaction);
    return { options };
  });
}

export async function finishAdding(
  services: Adding,
  party: RelyingParty,
  signedIn: SignedIn,
  form: { name: string; passkey: string },
  client: Client,
): Promise<Outcome> {
  const { user, session } = signedIn;
  const named = parseName(form.name);
  if (!named.ok) return named;
  const answer = readAnswer(form.passkey);
  if (!answer) return fail('passkey-refused');
  const { verifyRegistration } = await import('../../accounts/proof/webauthn.js');
  const made = await verifyRegistration(party, answer.json, answer.challenge, ALGORITHMS).catch(
    (error: unknown) => {
      services.log.info({ cause: describeError(error).slice(0, 200) }, 'A passkey was refused');
      return null;
    },
  );
  if (!made) return fail('passkey-refused');

  const passkey = {
    ...made,
    id: credentialId('passkey', party.id, made.subject),
    kind: 'passkey',
    name: named.name,
    issuer: party.id,
    userHandle: await services.challenges.userHandle(user.id),
  } as const;
  return whileSignedIn(services, signedIn, async (transaction) => {
    await spendPermit(services, ['passkey', session.id, answer.challenge], transaction);
    if ((await listCredentials(services, user, 'passkey', transaction)).length >= MOST_PASSKEYS)
      throw new Rollback('passkeys-full');
    await addCredential(services, user, passkey, client, transaction);
    return {};
  });
}

export async function rename(
  services: Proving,
  signedIn: SignedIn,
  form: Proof & { id: string; name: string },
  client: Client,
): Promise<Outcome> {
  const { user } = signedIn;
  const named = parseName(form.name);
  if (!named.ok) return named;
  const passkey = (await listCredentials(services, user, 'passkey')).find(
    ({ id }) => id === form.id,
  );
  if (!passkey) return fail('credential-gone');
  return withProof(services, signedIn, form, client, async (transaction) => {
    if (named.name === passkey.name) return {};
    const where = { id: form.id, userId: user.id };
    const [renamed] = await services.db.models.Credential.update(
      { name: named.name },
      { where, transaction },
    );
    const values = { before: passkey.name, name: named.name };
    if (renamed === 1)
      await announce(services, 'passkey-renamed', user, client, transaction, { values });
    return {};
  });
}

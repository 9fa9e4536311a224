import type { Job } from '../../../models/job';
import type { Client } from '../../accounts/client';
import { linkPayload, type LinkPayload } from '../../accounts/links/requests';
import { sendLink, type Sending } from '../../accounts/links/send';
import { prepareGivenUp } from '../../accounts/notices';
import { fail, type Code, type Outcome } from '../../accounts/outcome';
import type { Uses } from '../../accounts/services';
import {
  throttleClient,
  type Accept,
  type ClientThrottle,
} from '../../accounts/throttles/client-limit';
import { parseAddress, trimAddress } from '../../accounts/users/addresses';
import { addressOf, describeDuplicates, type User } from '../../accounts/users/user';
import { MailDelayed, PermanentFailure } from '../../base/errors';
import type { Handler } from '../../jobs/attempt';

type Mailing = Sending & Uses<'users' | 'ownTable' | 'changes'>;

/** Does the same for every address. Only the worker looks it up. */
export function requestLink(
  services: ClientThrottle & { accept: Accept },
  kind: 'reset' | 'sign-up',
  typed: string,
  next: string | null,
  client: Client,
): Promise<Outcome> {
  const { config, accept } = services;
  const refuse = (code: Code): Promise<Outcome> =>
    throttleClient(services, client, () => fail(code));
  if (config.emailDelivery === 'off') return refuse('mail-off');
  const email = parseAddress(typed);
  const username = kind === 'reset' && config.usersUsernameColumn ? trimAddress(typed) : undefined;
  if (!email && username === undefined) return refuse('email-invalid');
  if (!email && !/^\P{Cc}{1,255}$/u.test(username ?? '')) return refuse('username-invalid');
  const payload = { ...linkPayload(email ?? '', client, next), username };
  // A request with no address is a kind of job of its own, since the first release's worker could not run it.
  return accept({ kind: email ? kind : 'reset-by-username', payload }, client);
}

export function linkHandler(services: Mailing, kind: 'reset' | 'sign-up' | 'invite'): Handler {
  return {
    run: (job) => answerRequest(services, kind, job),
    async gaveUp(job) {
      const payload = JSON.parse(job.payload) as LinkPayload;
      const [user] = await findNamed(services, payload);
      return prepareGivenUp(services, {
        ...payload,
        email: user ? addressOf(user) : payload.email,
      });
    },
  };
}

/** The accounts with the request's address, or else with its username, which may look like an address. */
async function findNamed(
  { users }: Uses<'users'>,
  { email, username }: LinkPayload,
): Promise<User[]> {
  const found = email ? await users.withAddress(email) : [];
  return found.length === 0 && username ? users.withUsername(username) : found;
}

async function answerRequest(
  services: Mailing,
  kind: 'reset' | 'sign-up' | 'invite',
  job: Job,
): Promise<number | undefined> {
  const { users, ownTable, queue, changes } = services;
  const payload = JSON.parse(job.payload) as LinkPayload;
  const found = await findNamed(services, payload);
  if (found.length > 1) throw new PermanentFailure(describeDuplicates(found));
  const user = found[0] ?? null;
  if (!user && (kind === 'reset' || !ownTable)) return undefined;

  // Requests by username and by address meet in the account's address, and so share its throttle.
  const email = user ? parseAddress(user.email) : payload.email;
  if (!email) throw new PermanentFailure('The stored address is not a valid one');
  // A disabled account gets no mail, as if there were none, but its address stays taken.
  if (!user && (await users.withAddressEvenIfDisabled(email)).length > 0) return undefined;

  const isReserved = !user && (await changes.isReserved(email, null));
  const purpose = isReserved
    ? 'address-taken'
    : kind !== 'sign-up'
      ? kind
      : user
        ? 'taken'
        : 'welcome';
  try {
    return await sendLink(services, job, {
      client: payload.client,
      locale: payload.locale,
      next: payload.next,
      email,
      purpose,
      user,
      auditedFor: user,
      to: user?.email ?? payload.email,
    });
  } catch (error) {
    // Anyone can sign up any number of addresses that keep putting mail off, so these make way in a crowded queue.
    const isPutOff = error instanceof MailDelayed && error.blamesRecipient;
    if (purpose === 'welcome' && isPutOff && (await queue.isCrowdedWithRetries()))
      throw new PermanentFailure(`${error.message} (too many mails are being retried)`);
    throw error;
  }
}

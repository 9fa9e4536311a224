import type { Transaction } from 'sequelize';
import type { Mail } from '../../mail/messages';
import type { Client } from '../client';
import { announce, notify, type Announcing } from '../notices';
import {
  deleteCredential,
  isRecent,
  KINDS,
  listCredentials,
  storedCredentials,
} from '../proof/credentials';
import type { Uses } from '../services';
import { PROVEN_CLIENT, SIGN_IN_BY_ACCOUNT, SIGN_IN_BY_CLIENT } from '../throttles/limits';
import { addressOf, type User } from '../users/user';
import { planReversal, revert, type Reversal } from './revert';

export type Changing = Announcing &
  Uses<'db' | 'users' | 'ownTable' | 'links' | 'sessions' | 'counters' | 'changes' | 'log'>;

/** Why a password is being set. It is plain data, so that a job can finish what a killed process began. */
export interface Occasion {
  event: 'password-reset' | 'password-changed' | 'changes-undone';
  client: Client;
  /** The link that allows it. */
  linkId?: string;
  /** The change that is undone with it. */
  changeId?: string;
  /** The sign-in under which it is made, which stays. */
  sessionId?: string;
}

/** All that must commit with a new password. `user` is the account as it is afterwards. */
export async function applyConsequences(
  services: Changing,
  occasion: Occasion,
  user: User,
  transaction: Transaction,
): Promise<void> {
  const { links, sessions, changes } = services;
  const { event, client, linkId, changeId, sessionId } = occasion;
  // Sign-ins end first. A change that holds one has then committed, and is seen below.
  await sessions.endAll(user.id, transaction, sessionId);
  if (sessionId) await sessions.keep(sessionId, user, transaction);
  const change = changeId ? await changes.find(changeId, transaction) : null;
  const plan = change && (await planReversal(services, change, user, transaction));
  const after = plan ? await revert(services, plan, user, transaction) : user;
  const credentials =
    event === 'password-changed'
      ? undefined
      : await removeNewCredentials(services, plan, after, client, transaction);

  await changes.closeOtherMailboxes(after, transaction);
  await links.endAll(addressOf(after), transaction);
  await links.endAddressLinks(user.id, transaction);
  if (linkId) await trustMailbox(services, addressOf(after), client, transaction);
  await announce(services, event, after, client, transaction, { credentials });
  // An undo is told to the mailbox that it came from, and to the one that it took the account from.
  for (const email of new Set(change ? [change.email, user.email] : []))
    if (email !== after.email)
      await notify(services, { name: 'changes-undone', email }, client, transaction);
}

/** An intruder may have left a passkey or an identity. Gives what the notice lists, if the account had any. */
async function removeNewCredentials(
  services: Changing,
  plan: Reversal | null,
  user: User,
  client: Client,
  transaction: Transaction,
): Promise<Mail['credentials']> {
  const stored = plan ? [] : await storedCredentials(services, user, transaction);
  if (!plan && stored.length === 0) return undefined;
  const removed = plan?.credentials ?? stored.filter((each) => isRecent(services, each));
  for (const credential of removed) {
    await deleteCredential(services, credential, transaction);
    const event = KINDS[credential.kind].removed;
    await services.audit.record({ event, account: user, client: client.address }, transaction);
  }
  // A sign-in that held one of them has committed by now. With a host's store, it may have seen the new password already.
  if (removed.length > 0) await services.sessions.endAll(user.id, transaction);
  const kept = await listCredentials(services, user, undefined, transaction);
  if (removed.length + kept.length === 0) return undefined;
  return {
    removed: removed.map(({ kind, name }) => ({ kind, name })),
    kept: kept.map(({ kind, name }) => ({ kind, name })),
  };
}

/** The mailbox is proved, so strangers' wrong guesses no longer keep its owner out. */
export async function trustMailbox(
  { counters }: Uses<'counters'>,
  email: string,
  client: Client,
  transaction: Transaction,
): Promise<void> {
  await counters.clear([SIGN_IN_BY_CLIENT, SIGN_IN_BY_ACCOUNT], email, transaction);
  await counters.set(PROVEN_CLIENT, [email, client.network], transaction);
}

import { literal, Op, type Transaction } from 'sequelize';
import type { Credential } from '../../../models/credential';
import { sha256 } from '../../base/digest';
import { DAY } from '../../base/time';
import { isDuplicate } from '../../db/errors';
import type { Client } from '../client';
import { announce, type Announcing } from '../notices';
import { Rollback } from '../outcome';
import type { Uses } from '../services';
import { addressOf, type User } from '../users/user';

export const KINDS = {
  passkey: { added: 'passkey-added', removed: 'passkey-removed' },
  provider: { added: 'provider-connected', removed: 'provider-disconnected' },
} as const;

export type NewCredential = Pick<Credential, 'id' | 'kind' | 'name' | 'issuer' | 'subject'> &
  Partial<Pick<Credential, 'publicKey' | 'userHandle' | 'signCount'>>;

/** One passkey or identity can belong to one account only, since this is the table's key. */
export function credentialId(kind: Credential['kind'], issuer: string, subject: string): string {
  return sha256(JSON.stringify([kind, issuer, subject]));
}

function ownerMark(user: User): string {
  return [addressOf(user), ...(user.password ? [user.password.hash] : [])]
    .map((part) => sha256(user.id + part).slice(0, 32))
    .join(' ');
}

/** A host may give a deleted user's id to someone else. So its account must still have the address or the password that the credential last saw. */
function belongsTo({ ownTable }: Uses<'ownTable'>, credential: Credential, user: User): boolean {
  const now = ownerMark(user).split(' ');
  return ownTable !== null || credential.owner.split(' ').some((part) => now.includes(part));
}

/** Every row under the account's id, oldest first. */
export function storedCredentials(
  { db }: Uses<'db'>,
  user: User,
  transaction?: Transaction,
): Promise<Credential[]> {
  return db.rows.Credential.where('user_id = ? ORDER BY created_at, id', [user.id], transaction);
}

/** Those that open the account, oldest first. */
export async function listCredentials(
  services: Uses<'db' | 'ownTable'>,
  user: User,
  kind?: Credential['kind'],
  transaction?: Transaction,
): Promise<Credential[]> {
  return (await storedCredentials(services, user, transaction)).filter(
    (each) => each.kind === (kind ?? each.kind) && belongsTo(services, each, user),
  );
}

/** `user` is null when the credential's account is disabled or gone. */
export async function findCredential(
  services: Uses<'db' | 'users' | 'ownTable'>,
  id: string,
): Promise<{ credential: Credential; user: User | null } | null> {
  const credential = await services.db.models.Credential.findByPk(id);
  if (!credential) return null;
  const user = await services.users.byId(credential.userId);
  return { credential, user: user && belongsTo(services, credential, user) ? user : null };
}

/** Whether an intruder may have added it so lately that a reset must not trust it. */
export function isRecent({ config, clock }: Uses<'config' | 'clock'>, added: Credential): boolean {
  return config.undoDays > 0 && added.createdAt > clock() - config.undoDays * DAY;
}

/** Audits it and mails the undo link. Rolls `transaction` back if an account has it already. */
export async function addCredential(
  services: Announcing & Uses<'db' | 'changes' | 'ownTable'>,
  user: User,
  added: NewCredential,
  client: Client,
  transaction: Transaction,
): Promise<void> {
  const { db, changes, clock } = services;
  const { id, kind, name } = added;
  const old = await db.models.Credential.findByPk(id, { transaction });
  if (old?.userId === user.id && !belongsTo(services, old, user))
    await old.destroy({ transaction });

  const undo = await changes.record(user, kind, id, transaction);
  const row = {
    publicKey: null,
    userHandle: null,
    signCount: 0,
    ...added,
    userId: user.id,
    owner: ownerMark(user),
    uses: 0,
    changeId: undo ?? null,
    createdAt: clock(),
    usedAt: null,
  };
  await db.models.Credential.bulkCreate([row], { transaction }).catch((error: unknown) => {
    throw isDuplicate(error) ? new Rollback('credential-taken') : error;
  });
  await announce(services, KINDS[kind].added, user, client, transaction, {
    undo,
    values: { name },
  });
}

/**
 * Records a use. False when the credential has been removed, or a later signature came first.
 * If true, it cannot be removed until `transaction` ends, since its row is written.
 */
export async function holdCredential(
  { db, clock }: Uses<'db' | 'clock'>,
  { id, createdAt }: Credential,
  user: User,
  transaction: Transaction,
  signCount = 0,
): Promise<boolean> {
  const where = { id, createdAt, userId: user.id, signCount: { [Op.lt]: Math.max(signCount, 1) } };
  const [held] = await db.models.Credential.update(
    { signCount, uses: literal('uses + 1'), usedAt: clock(), owner: ownerMark(user) },
    { where, transaction, validate: false },
  );
  return held === 1;
}

/** Also ends the account's sign-ins that wait for a code, since this credential may have begun one. False when it was gone already. */
export async function deleteCredential(
  { db }: Uses<'db'>,
  { id, userId }: Credential,
  transaction: Transaction,
): Promise<boolean> {
  const removed = await db.models.Credential.destroy({ where: { id, userId }, transaction });
  await db.models.Session.destroy({ where: { userId, stage: 'needs-code' }, transaction });
  return removed === 1;
}

/** Deletes it, audits that and tells the owner. Gives the id of the mail's job. */
export async function removeCredential(
  services: Announcing & Uses<'db'>,
  user: User,
  credential: Credential,
  client: Client,
  transaction: Transaction,
): Promise<string | null> {
  if (!(await deleteCredential(services, credential, transaction))) return null;
  const { kind, name } = credential;
  return announce(services, KINDS[kind].removed, user, client, transaction, { values: { name } });
}

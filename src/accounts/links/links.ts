import { randomBytes } from 'node:crypto';
import type { Transaction } from 'sequelize';
import { newId } from '../../../models/columns';
import type { Purpose, ResetToken } from '../../../models/reset-token';
import { sha256 } from '../../base/digest';
import { SECOND, type Clock } from '../../base/time';
import { batchedWrite } from '../../db/batch';
import type { Database } from '../../db/database';
import { isDuplicate } from '../../db/errors';
import type { Config } from '../../settings/config';
import { fingerprint, type User } from '../users/user';
import { linkFingerprint, PURPOSES } from './purposes';

export type Link = ResetToken;

export interface LinkDraft extends Pick<Link, 'email' | 'jobId' | 'locale' | 'next'> {
  purpose: Purpose;
  user: User | null;
  /** The address's links as the caller saw them when it decided. */
  history: Link[];
}

export interface Minted {
  link: Link;
  token: string;
}

/** The token in a link as mail programs leave it: wrapped, in capitals, still quoted-printable, or with punctuation after it. */
export function parseToken(text: string): string | null {
  const joined = text.replace(/=\s+|[\s\u00ad\u200b]/g, '').toLowerCase();
  return /^(?:3d)?([0-9a-f]{128})(?![0-9a-z])/.exec(joined)?.[1] ?? null;
}

/** The older links that `link` takes the place of. */
function replacedBy(link: Link, history: Link[]): Link[] {
  const { path } = PURPOSES[link.purpose];
  // An undo link ends no other, and one account's link for a new address does not end another account's.
  const isRival = (old: Link): boolean =>
    link.purpose !== 'undo' && (link.purpose !== 'address' || old.userId === link.userId);
  return history.filter(
    (old) =>
      path !== null &&
      PURPOSES[old.purpose].path === path &&
      old.token !== null &&
      old.ended === null &&
      isRival(old),
  );
}

/** The rows behind links. The rules for sending are in send.ts; those for using one are its flow's. */
export class Links {
  private readonly minting = new Set<string>();

  constructor(
    private readonly db: Database,
    private readonly clock: Clock,
    private readonly config: Config,
  ) {}

  async find(token: string): Promise<Link | null> {
    return (await this.db.rows.ResetToken.having('token', sha256(token)))[0] ?? null;
  }

  /** Oldest first. */
  async history(email: string): Promise<Link[]> {
    const links = await this.db.rows.ResetToken.having('email', email);
    return links.sort((a, b) => a.serial - b.serial);
  }

  /**
   * Makes a link that is about to be mailed. Null when someone else has made one since `history` was
   * read. The token is returned here and kept nowhere.
   */
  async mint(draft: LinkDraft): Promise<Minted | null> {
    const minted = this.build(draft, 1);
    // Of this instance's own jobs for one address, one goes ahead, so that they do not fail a shared INSERT.
    if (this.minting.has(draft.email)) return null;
    this.minting.add(draft.email);
    try {
      await this.insert(minted.link);
      return minted;
    } catch (error) {
      if (isDuplicate(error)) return null;
      throw error;
    } finally {
      this.minting.delete(draft.email);
    }
  }

  /** Makes a link that is handed over at once, and ends the older ones. Fails if someone else came first. */
  async mintWithin(draft: LinkDraft, transaction: Transaction): Promise<Minted> {
    const minted = this.build(draft, 0);
    await this.db.rows.ResetToken.insert([minted.link], transaction);
    await this.replace(replacedBy(minted.link, draft.history), transaction);
    return minted;
  }

  /** Records that the mail server has accepted a link's mail. Only now do older links end. */
  readonly markSent = batchedWrite(async (sent: { link: Link; history: Link[] }[]) => {
    await this.db.retrying(() =>
      this.replace(sent.flatMap(({ link, history }) => replacedBy(link, history))),
    );
    const ids = sent.map(({ link }) => link.id);
    await this.db.retrying(() => this.db.rows.ResetToken.update('unsent = 0', 'id IN (?)', [ids]));
  });

  /** Records that a link's mail failed. The row stays as the record of an attempt, in place of the job's earlier ones. */
  async markFailed(link: Link, history: Link[], mayHaveArrived: boolean): Promise<void> {
    const { ResetToken } = this.db.models;
    if (!mayHaveArrived)
      await this.db.retrying(() =>
        ResetToken.update({ token: null }, { where: { id: link.id, ended: null } }),
      );
    const id = history
      .filter((old) => old.jobId === link.jobId && old.token === null)
      .map((old) => old.id);
    if (id.length > 0) await this.db.retrying(() => ResetToken.destroy({ where: { id } }));
  }

  private build(draft: LinkDraft, unsent: 0 | 1): Minted {
    const { user, history, email, purpose, jobId, locale, next } = draft;
    const rules = PURPOSES[purpose];
    const token = randomBytes(64).toString('hex');
    const now = this.clock();
    const link: Link = {
      id: newId(),
      email,
      purpose,
      jobId,
      locale,
      next,
      serial: (history.at(-1)?.serial ?? 0) + 1,
      token: rules.path === null ? null : sha256(token),
      userId: user?.id ?? null,
      fingerprint: linkFingerprint(purpose, user),
      createdAt: now,
      expiration: now + rules.seconds(this.config) * SECOND,
      unsent,
      used: null,
      ended: null,
    };
    return { link, token };
  }

  /** True for exactly one caller. */
  async spend(id: string, transaction: Transaction): Promise<boolean> {
    const now = this.clock();
    const changed = await this.db.rows.ResetToken.update(
      "used = ?, ended = 'used'",
      'id = ? AND ended IS NULL AND expiration > ?',
      [now, id, now],
      transaction,
    );
    return changed === 1;
  }

  async endAll(email: string, transaction: Transaction): Promise<void> {
    await this.db.rows.ResetToken.update(
      "ended = 'outdated'",
      'email = ? AND ended IS NULL',
      [email],
      transaction,
    );
  }

  /** Ends the account's links that confirm a new address, but for those to the address `except`. */
  async endAddressLinks(userId: string, transaction: Transaction, except = ''): Promise<void> {
    await this.db.rows.ResetToken.update(
      'ended = ?',
      "user_id = ? AND purpose = 'address' AND ended IS NULL AND email <> ?",
      [except ? 'replaced' : 'outdated', userId, except],
      transaction,
    );
  }

  /** Keeps links alive when the same password is stored in a new format. */
  async carryOver(
    email: string,
    before: User,
    after: User,
    transaction: Transaction,
  ): Promise<void> {
    const where = { email, fingerprint: fingerprint(before) };
    await this.db.models.ResetToken.update(
      { fingerprint: fingerprint(after) },
      { where, transaction },
    );
  }

  private readonly insert = batchedWrite((links: Link[]) =>
    this.db.retrying(() => this.db.rows.ResetToken.insert(links)),
  );

  private async replace(links: Link[], transaction?: Transaction): Promise<void> {
    if (links.length === 0) return;
    const ids = links.map(({ id }) => id);
    await this.db.rows.ResetToken.update(
      "ended = 'replaced'",
      'id IN (?) AND ended IS NULL',
      [ids],
      transaction,
    );
  }
}

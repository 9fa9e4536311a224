import type { Events } from '../base/events';
import type { Logger } from '../base/log';
import type { Clock } from '../base/time';
import type { Database } from '../db/database';
import type { Queue } from '../jobs/queue';
import type { Mailer } from '../mail/mailer';
import type { BoundedQueue } from '../passwords/bounded-queue';
import type { Hasher } from '../passwords/hasher';
import type { Policy } from '../passwords/policy';
import type { Config } from '../settings/config';
import type { Audit } from './audit';
import type { Changes } from './changes';
import type { Links } from './links/links';
import type { Challenges } from './proof/challenges';
import type { Decoys } from './proof/decoys';
import type { Keyring } from './proof/keyring';
import type { SignIns } from './proof/sign-ins';
import type { Sessions } from './sessions';
import type { Counters } from './throttles/counters';
import type { HostStore } from './users/host-store';
import type { OwnTable } from './users/own-table';
import type { TableUsers } from './users/table-users';

/** The parts of one running Sparekey. */
export interface Services {
  config: Config;
  clock: Clock;
  log: Logger;
  events: Events;
  db: Database;
  queue: Queue;
  mailer: Mailer;
  hasher: Hasher;
  policy: Policy;
  /** Limits how many sign-ins are checking a password, or waiting to. */
  passwordChecks: BoundedQueue;
  users: TableUsers | HostStore;
  /** The same as `users` when that is our own table. Null when the accounts are a host's. */
  ownTable: OwnTable | null;
  decoys: Decoys;
  links: Links;
  sessions: Sessions;
  signIns: SignIns;
  changes: Changes;
  counters: Counters;
  audit: Audit;
  keyring: Keyring;
  challenges: Challenges;
}

/** The services that a rule works with. */
export type Uses<Name extends keyof Services> = Pick<Services, Name>;

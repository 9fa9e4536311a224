import { EventEmitter } from 'node:events';
import { Audit } from '../accounts/audit';
import { Changes } from '../accounts/changes';
import { Links } from '../accounts/links/links';
import { Challenges } from '../accounts/proof/challenges';
import { Decoys } from '../accounts/proof/decoys';
import { Keyring } from '../accounts/proof/keyring';
import { SignIns } from '../accounts/proof/sign-ins';
import { Sessions } from '../accounts/sessions';
import { Counters } from '../accounts/throttles/counters';
import { checkIdOwner } from '../accounts/users/id-owner';
import { openHasher, openUsers } from '../accounts/users/open';
import { OwnTable } from '../accounts/users/own-table';
import { Unavailable } from '../base/errors';
import type { Events } from '../base/events';
import type { Logger } from '../base/log';
import { endsWithin, SECOND } from '../base/time';
import { borrowPool, connect } from '../db/connection';
import type { Database } from '../db/database';
import { limitQueryTime } from '../db/time-outs';
import { cleanUp } from '../jobs/cleanup';
import { Queue } from '../jobs/queue';
import { Worker } from '../jobs/worker';
import { Mailer } from '../mail/mailer';
import { BoundedQueue } from '../passwords/bounded-queue';
import { HASHES_AT_ONCE } from '../passwords/hasher';
import { Policy } from '../passwords/policy';
import { Texts } from '../rendering/texts';
import { Views } from '../rendering/views';
import type { Config } from '../settings/config';
import type { Flow } from '../web/flow';
import type { WebServices } from '../web/services';
import { createHandlers, loadFlows } from './flows';
import { encryptionKeys } from './local-key';
import { readiness, type Readiness } from './readiness';

const MOST_SIGN_INS_WAITING = 64;

/** What to do about whose ids the database holds. `check` writes nothing; `ignore` is for changing the owner. */
export type IdPolicy = 'record' | 'check' | 'ignore';

export interface Instance extends WebServices, Readiness {
  flows: Flow[];
  worker: Worker;
  close: () => Promise<void>;
}

export function openDatabase(config: Config): Database {
  const { sequelize, databaseUrl, usersTable } = config;
  return sequelize
    ? borrowPool(sequelize)
    : connect(databaseUrl, usersTable !== undefined, config.databasePoolSize);
}

/** The one place where the parts meet. Two instances can share a process. */
export async function createInstance(
  config: Config,
  log: Logger,
  ids: IdPolicy = 'record',
): Promise<Instance> {
  const db = openDatabase(config);
  const closeDatabase = async (): Promise<void> => {
    if (!config.sequelize) await endsWithin(5 * SECOND, db.sequelize.close());
  };
  try {
    // A command may take as long as it needs.
    if (config.mode !== 'command') limitQueryTime(db.sequelize);
    if (config.sequelize) await db.dialect.checkBorrowedPool?.(db);
    const services = await assemble(config, log, db, ids);
    const flows = await loadFlows(config);
    const worker = new Worker({
      ...services,
      handlers: createHandlers(services, flows),
      cleanUp: (stopping) => cleanUp(db, services.clock(), config.auditRetentionDays, stopping),
    });
    let closing: Promise<void> | undefined;
    const close = async (): Promise<void> => {
      await worker.stop();
      services.mailer.close();
      await closeDatabase();
    };
    return { ...services, flows, worker, close: () => (closing ??= close()) };
  } catch (error) {
    await closeDatabase();
    throw error;
  }
}

async function assemble(
  config: Config,
  log: Logger,
  db: Database,
  ids: IdPolicy,
): Promise<WebServices & Readiness> {
  const { clock = Date.now } = config;
  const events: Events = new EventEmitter();
  const texts = new Texts(config.appName, config.viewsDir);
  const views = new Views(config.viewsDir);
  const users = await openUsers(db, config, log);
  const hasher = await openHasher(users, config, log);
  const { ready, migrate } = readiness(db, async () => {
    if (ids !== 'ignore') await checkIdOwner(db, users, ids === 'record');
  });
  if (db.dialect.embedded) await migrate();
  // Migrations may follow later, but another table's ids stop the start.
  await ready().catch((error: unknown) => {
    if (!(error instanceof Unavailable)) throw error;
  });

  const counters = new Counters(db, clock, events);
  const sessions = new Sessions(db, clock, users);
  const audit = new Audit(db, clock, counters);
  return {
    config,
    clock,
    log,
    events,
    db,
    hasher,
    users,
    ownTable: users instanceof OwnTable ? users : null,
    counters,
    queue: new Queue(db, clock),
    policy: new Policy(config, hasher, log),
    // Sign-ins wait here and not at the hasher, so that a reset never waits long behind them.
    passwordChecks: new BoundedQueue(HASHES_AT_ONCE, MOST_SIGN_INS_WAITING),
    decoys: new Decoys(users, hasher, log),
    links: new Links(db, clock, config),
    sessions,
    signIns: new SignIns({ db, counters, sessions, audit }),
    changes: new Changes(db, clock, config),
    audit,
    keyring: new Keyring(encryptionKeys(config)),
    challenges: new Challenges(db, clock),
    mailer: new Mailer(config, texts, views, events),
    texts,
    views,
    ready,
    migrate,
  };
}

#!/usr/bin/env node
import { readFileSync } from 'node:fs';
import { Command } from 'commander';
import { detail } from '../base/errors';
import { packageFile } from '../base/package-files';
import { audit } from './audit';
import { cleanup } from './cleanup';
import { listJobs, retry } from './jobs';
import { rotate } from './keys';
import { migrateCommand } from './migrate';
import { explainFailure, useConfigFile } from './run';
import { serve, workOnce } from './serve';
import {
  forget,
  invite,
  link,
  remove,
  resetTwoFactor,
  setEnabled,
  signOut,
  switchTable,
} from './users';

const { version } = JSON.parse(readFileSync(packageFile('package.json'), 'utf8')) as {
  version: string;
};

/** A large command is loaded when it is run, so that the server does not hold it in memory. */
function lazy<Given extends unknown[]>(
  load: () => Promise<(...given: Given) => Promise<void>>,
): (...given: Given) => Promise<void> {
  return async (...given) => (await load())(...given);
}

const program = new Command('sparekey')
  .description(
    'Forgot-password and reset-password for Express. Settings come from sparekey.config.cjs, the environment and .env.',
  )
  .version(version)
  .option('--config <file>', 'the config file, if not the one in the current folder')
  .on('option:config', useConfigFile)
  .configureHelp({ showGlobalOptions: true })
  .showHelpAfterError('Add --help for usage.');

program
  .command('init')
  .description("find your app's database and users, and write sparekey.config.cjs")
  .option('-y, --yes', 'ask nothing: take the likely answers, or fail where there is none')
  .action(async (_options: unknown, command: Command) =>
    (await import('./init.js')).init(command.optsWithGlobals()),
  );
program
  .command('serve')
  .description('serve the pages and run the worker')
  .option('--no-worker', 'leave the queue to "sparekey worker"')
  .action(({ worker }: { worker: boolean }) => serve({ pages: true, worker }));
program
  .command('worker')
  .description('send queued mail and clean up, without the pages')
  .option('--once', 'do the work that is due, and exit')
  .action(({ once }: { once?: boolean }) =>
    once ? workOnce() : serve({ pages: false, worker: true }),
  );
program.command('migrate').description("create or update Sparekey's tables").action(migrateCommand);
program
  .command('doctor')
  .description('check the settings, the database and the mail server')
  .option('--mail-to <email>', 'also send a test mail')
  .option('--mounted', 'for a host app whose options are in no config file')
  .action(lazy(async () => (await import('./doctor/index.js')).doctor));
program
  .command('cleanup')
  .description('delete what has expired, as the worker does each minute')
  .action(cleanup);
program
  .command('audit')
  .description('show what happened to one account, or to all')
  .argument('[email]')
  .option('--json', 'print JSON lines')
  .option('--limit <count>', 'how many of the newest entries', '200')
  .action(audit);

const users = program.command('users').description('manage accounts');
users
  .command('invite <email>')
  .description('mail a link, good for 7 days, to choose a first password')
  .option('--lang <code>', 'the language of the mail')
  .action(invite);
users.command('link <email>').description('print a reset link, for when mail is down').action(link);
users.command('sign-out <email>').description('end every sign-in of an account').action(signOut);
users
  .command('reset-two-factor <email>')
  .description('remove the second factor and any passkeys, and tell the owner')
  .action(resetTwoFactor);
users
  .command('disable <email>')
  .description('keep an account out, and end its sign-ins and links')
  .action((email: string) => setEnabled(email, false));
users
  .command('enable <email>')
  .description('let a disabled account in again')
  .action((email: string) => setEnabled(email, true));
users.command('delete <email>').description('remove an account for good').action(remove);
users
  .command('forget <id>')
  .description("erase Sparekey's rows about a user who has been deleted")
  .action(forget);
users
  .command('switch-table')
  .description('make the configured users table the one that this database is about')
  .option('--same-ids', 'each id means the same person as before: keep everything')
  .option('--other-people', 'the ids mean other people: remove second factors, sign-ins and links')
  .action(switchTable);
users
  .command('import <file>')
  .description('add accounts and their password hashes from a CSV or JSON file')
  .option('--dry-run', 'report what would happen, and write nothing')
  .option('--encoding <name>', 'for a file that is neither Unicode nor Windows-1252')
  .option('--email-column <header>', 'the column of addresses')
  .option('--password-column <header>', 'the column of hashes')
  .option('--salt-column <header>', 'the column of salts')
  .option('--disabled-column <header>', 'a column where true or a time marks a disabled account')
  .option(
    '--unknown-hashes <action>',
    'refuse such a row (the default), or reset: add it without a password',
  )
  .option('--format <name>', 'firebase or pbkdf2-salt-column, whose hashes look alike')
  .option('--hash-key <base64>', "the Firebase project's base64_signer_key")
  .option('--salt-separator <base64>', "the Firebase project's base64_salt_separator")
  .option('--rounds <number>', "the Firebase project's rounds")
  .option('--mem-cost <number>', "the Firebase project's mem_cost")
  .action(lazy(async () => (await import('./import.js')).importCommand));

const jobs = program.command('jobs').description('see and retry failed mail and callbacks');
jobs
  .command('list', { isDefault: true })
  .description('list failed jobs with their cause')
  .action(listJobs);
jobs
  .command('retry [ids...]')
  .description('queue failed jobs again')
  .option('--all', 'every failed job')
  .action(retry);

const keys = program.command('keys').description('manage ENCRYPTION_KEYS');
keys
  .command('rotate')
  .description('encrypt every second-factor secret with the first key')
  .action(rotate);

// The reader of a pipe, such as head, may leave early.
process.stdout.on('error', (error) => {
  if (detail(error, 'code') !== 'EPIPE') throw error;
});

void program
  .parseAsync()
  .catch((error: unknown) => {
    console.error(explainFailure(error));
    process.exitCode = 1;
  })
  // A connection to a server that has stopped answering would keep the process alive.
  .then(() => setTimeout(() => process.stdout.write('', () => process.exit()), 1000).unref());

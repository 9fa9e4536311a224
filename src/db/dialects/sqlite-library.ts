import type * as Sqlite from '@photostructure/sqlite';
import { describeLoadError, SetupError } from '../../base/errors';

/** Older versions can corrupt a write-ahead log that has several writers. */
const OLDEST_SAFE = '3.51.3';
const OTHER_WAYS_OUT = 'use a current Node 22 or later, or point DATABASE_URL at a database server';

type Library = Pick<typeof Sqlite, 'DatabaseSync' | 'StatementSync'>;

/** Node's own SQLite if it is new enough, and otherwise an optional package with the same interface. */
export function loadSqlite(): Library {
  const version = process.versions.sqlite ?? '0';
  const builtIn = version.localeCompare(OLDEST_SAFE, 'en', { numeric: true }) >= 0 && loadBuiltIn();
  // A distribution may link an early Node 22, whose interface lacks what we use, with a new SQLite.
  if (builtIn && 'columns' in builtIn.StatementSync.prototype) return builtIn;
  const library = loadPackage();
  if (library.DatabaseSync) return library as Library;
  throw new SetupError(
    `This Node has no SQLite ${OLDEST_SAFE} or later, and an override in your package.json leaves @photostructure/sqlite out. Remove the override and reinstall Sparekey ("npm uninstall sparekey" first), ${OTHER_WAYS_OUT}`,
  );
}

/** A host may have put a small stand-in in the package's place, as docs/hosting.md describes. */
function loadPackage(): Partial<Library> {
  try {
    return module.require('@photostructure/sqlite') as Partial<Library>;
  } catch (error) {
    throw new SetupError(
      `This Node has no SQLite ${OLDEST_SAFE} or later, and the optional package @photostructure/sqlite cannot be loaded (${describeLoadError(error)}). Run "npm install @photostructure/sqlite@1", ${OTHER_WAYS_OUT}`,
    );
  }
}

/** Node 22 warns that the module is experimental, which every command would then print. */
function loadBuiltIn(): Library | undefined {
  const emitWarning: unknown = Reflect.get(process, 'emitWarning');
  process.emitWarning = () => undefined;
  try {
    return process.getBuiltinModule('node:sqlite') as Library | undefined;
  } finally {
    Object.assign(process, { emitWarning });
  }
}

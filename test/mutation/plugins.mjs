import { nameOf } from './names.js';
import { Runner } from './runner.js';

/** Leaves out the mutants that change only what is logged, or the words of an error. */
const wording = {
  shouldIgnore(node) {
    const call = node.parentPath;
    if (node.listKey !== 'arguments') return undefined;
    const callee = call.get('callee').toString();
    if (/(^|\.)log\.\w+$/.test(callee)) return 'Only the log changes';
    if (/^(Error|SetupError|Unavailable|PermanentFailure)$/.test(callee))
      return 'Only a message changes';
    return undefined;
  },
};

export const tested = [];
/** The names that --only gives, if any. */
export const listed = new Set();

/** Prints each mutant that no test noticed as soon as that is known, since a run is long. */
const survivors = {
  onMutantTested(mutant) {
    const { status, fileName, location, replacement, killedBy, statusReason: reason } = mutant;
    if (listed.size > 0 && !listed.has(nameOf(mutant))) return;
    tested.push({ status, fileName, ...location, replacement, killedBy, reason });
    if (status !== 'Survived' && status !== 'NoCoverage') return;
    const tests = `${mutant.testsCompleted ?? 0} of ${mutant.coveredBy?.length ?? 0} tests`;
    console.log(nameOf(mutant).replace(' ', ` (${tests}) `));
  },
};

export const strykerPlugins = [
  { kind: 'TestRunner', name: 'in-process', injectableClass: Runner },
  { kind: 'Ignore', name: 'wording', value: wording },
  { kind: 'Reporter', name: 'survivors', value: survivors },
];

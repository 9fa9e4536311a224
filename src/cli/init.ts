import { lstatSync, writeFileSync } from 'node:fs';
import { createInterface, type Interface } from 'node:readline';
import { SetupError } from '../base/errors';
import { planConfig } from '../flows/init';
import type { Doubt } from '../flows/init/doubt';
import { CONFIG_FILES } from '../settings/config-file';

const FILE = 'sparekey.config.cjs';
const SPECIFIER = `'./${FILE}'`;
const LINES = {
  commonJs: [
    "const { sparekey } = require('sparekey');",
    `app.use(sparekey(require(${SPECIFIER})));`,
  ],
  module: [
    "import { sparekey } from 'sparekey';",
    `import sparekeyConfig from ${SPECIFIER};`,
    'app.use(sparekey(sparekeyConfig));',
  ],
};

export async function init({ yes, config }: { yes?: boolean; config?: string }): Promise<void> {
  if (config !== undefined)
    throw new SetupError(`init writes ${FILE} in the current folder. Leave --config out`);
  const existing = CONFIG_FILES.find((name) => lstatSync(name, { throwIfNoEntry: false }));
  if (existing)
    throw new SetupError(
      `${existing} exists already, and is left as it is. To start over, delete it`,
    );

  const terminal = new Terminal();
  const { text, isModule, isComplete } = await planConfig({
    ask: (doubt) => (yes ? takeLikely(doubt) : terminal.ask(doubt)),
    show: (subject, finding) => print(`${subject.padEnd(13)}${finding}`),
  }).finally(() => terminal.close());
  writeFileSync(FILE, text, { flag: 'wx' });

  console.log(`
Wrote ${FILE}.${isComplete ? '' : ' Fill in its hashPassword and verifyPassword.'} Add these lines to your app, before any CSRF middleware:

  ${LINES[isModule ? 'module' : 'commonJs'].join('\n  ')}

Then link to /user/forgot-password from your login page. If that page is not /login, change loginUrl
in the file. Your app creates Sparekey's tables when it starts. After that, "npx sparekey doctor"
checks the setup.`);
}

/** Names come from the database, so control characters are shown as spaces. */
function print(line: string): void {
  console.log(line.replace(/[\p{Cc}\p{Cf}]/gu, ' '));
}

function unanswered({ question, answers }: Doubt, advice: string): SetupError {
  return new SetupError(`${question} (${answers.join(', ')})\nNothing was written. ${advice}`);
}

function takeLikely(doubt: Doubt): Promise<string> {
  if (doubt.likely === undefined)
    return Promise.reject(unanswered(doubt, 'To answer, run init without --yes'));
  print(`${doubt.question} Taking: ${doubt.likely}`);
  return Promise.resolve(doubt.likely);
}

/** Reads answers a line at a time. Lines that a pipe brings before their question are kept. */
class Terminal {
  private reader: Interface | undefined;
  private lines: AsyncIterator<string, undefined> | undefined;

  async ask(doubt: Doubt): Promise<string> {
    const { question, answers, likely } = doubt;
    this.reader ??= createInterface({ input: process.stdin, terminal: false });
    this.lines ??= this.reader[Symbol.asyncIterator]();
    print(question);
    answers.forEach((answer, index) => print(`  ${index + 1}. ${answer}`));
    for (;;) {
      process.stdout.write(
        `Number or name${likely === undefined ? '' : ` [${answers.indexOf(likely) + 1}]`}: `,
      );
      const { value } = await this.lines.next();
      if (value === undefined || !process.stdin.isTTY) console.log();
      if (value === undefined)
        throw unanswered(
          doubt,
          `No answer came. Run init in a terminal${likely === undefined ? '' : ', or with --yes'}`,
        );
      const typed = value.trim();
      const begun = answers.filter((each) => each.toLowerCase().startsWith(typed.toLowerCase()));
      const answer =
        typed === ''
          ? likely
          : (answers.find((each) => each === typed) ??
            answers[Number(typed) - 1] ??
            (begun.length === 1 ? begun[0] : undefined));
      if (answer !== undefined) return answer;
      print(`Type a number from 1 to ${answers.length}.`);
    }
  }

  close(): void {
    this.reader?.close();
  }
}

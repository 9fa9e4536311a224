import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import type { compileTemplate } from 'pug';
import { sha256 } from '../base/digest';
import { packageFile } from '../base/package-files';
import { compileToCode } from './pug';

/** What the build writes beside this file. */
interface Precompiled {
  digest: string;
  templates: Record<string, () => compileTemplate>;
}

const FILE = path.join(__dirname, 'precompiled.js');
let loaded: Precompiled['templates'] | undefined;

function templateFiles(): string[] {
  return readdirSync(packageFile('views'), { recursive: true, encoding: 'utf8' })
    .filter((file) => file.endsWith('.pug'))
    .map((file) => file.replaceAll(path.sep, '/'))
    .sort();
}

function digestOf(files: string[]): string {
  return sha256(
    JSON.stringify(files.map((file) => [file, readFileSync(packageFile('views', file), 'utf8')])),
  );
}

/** Compiles our templates ahead of time, so that a site which replaces none never loads Pug. */
export function precompile(): void {
  const files = templateFiles();
  const entries = files.map(
    (file) =>
      `${JSON.stringify(file)}() {\n${compileToCode(file, [packageFile('views')])}\nreturn template;\n}`,
  );
  writeFileSync(
    FILE,
    `exports.digest = '${digestOf(files)}';\nexports.templates = {\n${entries.join(',\n')}\n};\n`,
  );
}

/** Undefined when there is no such template, or a file in `views` has been edited since the build. */
export function findPrecompiled(file: string): compileTemplate | undefined {
  loaded ??= load();
  return loaded[file]?.();
}

function load(): Precompiled['templates'] {
  if (!existsSync(FILE)) return {};
  const { digest, templates } = module.require('./precompiled.js') as Precompiled;
  return digest === digestOf(templateFiles()) ? templates : {};
}

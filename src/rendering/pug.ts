import { existsSync } from 'node:fs';
import path from 'node:path';
import type * as Pug from 'pug';

/** The first of `files` that exists, in the first of `folders` that has it. */
function find(files: string[], folders: string[]): string {
  const found = files
    .flatMap((file) => folders.map((folder) => path.join(folder, file)))
    .find(existsSync);
  if (!found) throw new Error(`There is no template ${files.join(' or ')}`);
  return found;
}

/** `plugins` is missing from Pug's types. */
function optionsFor(folders: string[]): Pug.Options & { plugins: object[] } {
  const resolve = (file: string, from: string): string =>
    file.startsWith('/') ? find([file], folders) : path.join(path.dirname(from), file);
  return { compileDebug: false, doctype: 'html', plugins: [{ resolve }] };
}

/** Pug is slow to load and takes over 10 MiB, so it is loaded only to compile. */
function loadPug(): typeof Pug {
  return module.require('pug') as typeof Pug;
}

/** Compiles the first of `files` that exists. */
export function compile(files: string[], folders: string[]): Pug.compileTemplate {
  return loadPug().compileFile(find(files, folders), optionsFor(folders));
}

/** Gives JavaScript that declares the function `template`, and needs no Pug to run. */
export function compileToCode(file: string, folders: string[]): string {
  return loadPug().compileFileClient(find([file], folders), optionsFor(folders));
}

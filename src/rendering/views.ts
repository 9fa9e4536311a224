import { readdirSync } from 'node:fs';
import path from 'node:path';
import type { compileTemplate } from 'pug';
import { describeError, SetupError } from '../base/errors';
import { packageFile } from '../base/package-files';
import { findPrecompiled } from './built-in';
import { compile } from './pug';

/** The built-in templates never change, so instances that replace none of them share one compilation. */
const builtIn = new Map<string, compileTemplate>();

/** Pug templates, each compiled once. A file in the site's folder replaces ours of the same name. */
export class Views {
  private readonly folders: string[];
  private readonly compiled: Map<string, compileTemplate>;

  constructor(viewsDir: string | undefined) {
    this.folders = [...(viewsDir ? [path.resolve(viewsDir)] : []), packageFile('views')];
    this.compiled = viewsDir ? new Map<string, compileTemplate>() : builtIn;
    // A mistake in a site's template should stop the start, not someone's reset.
    for (const file of viewsDir
      ? readdirSync(viewsDir, { recursive: true, encoding: 'utf8' })
      : []) {
      try {
        if (file.endsWith('.pug')) this.compile([file.slice(0, -'.pug'.length)]);
      } catch (error) {
        throw new SetupError(`The template ${file} does not compile: ${describeError(error)}`);
      }
    }
  }

  /** Renders the first of `names` that exists. */
  render(names: string[], locals: object): string {
    const key = names.join();
    const template = this.compiled.get(key) ?? this.compile(names);
    this.compiled.set(key, template);
    return template(locals);
  }

  private compile(names: string[]): compileTemplate {
    const files = names.map((name) => `${name}.pug`);
    const ready = this.compiled === builtIn ? files.map(findPrecompiled).find(Boolean) : undefined;
    return ready ?? compile(files, this.folders);
  }
}

/** Black or white, whichever contrasts more with `#rrggbb` by WCAG's formula. That is always at least 4.5:1. */
export function textColorOn(background: string): string {
  const luminance = [0.2126, 0.7152, 0.0722].reduce((sum, weight, index) => {
    const channel = parseInt(background.slice(1 + index * 2, 3 + index * 2), 16) / 255;
    return (
      sum + weight * (channel <= 0.04045 ? channel / 12.92 : ((channel + 0.055) / 1.055) ** 2.4)
    );
  }, 0);
  return luminance > 0.179 ? '#000000' : '#ffffff';
}

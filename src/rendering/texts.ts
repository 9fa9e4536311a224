import { existsSync, readdirSync, readFileSync } from 'node:fs';
import path from 'node:path';
import { match as bestFit } from '@formatjs/intl-localematcher';
import { createInstance, type i18n } from 'i18next';
import { decodeUnicode } from '../base/encodings';
import { describeError, SetupError } from '../base/errors';
import { packageFile } from '../base/package-files';

const MOST_REMEMBERED = 1000;
/** By language. Making a format takes far longer than using one. */
const timeFormats = new Map<string, Intl.DateTimeFormat>();

/** A lower-case tag's language, script and region. Its other parts, sound or not, are passed over. */
const TAG = /^([a-z]+)(?:-[a-z]{3})?(?:-([a-z]{4}))?(?:-([a-z]{2}|001|150|419))?(?:-|$)/;

export type Translate = (key: string, values?: Record<string, unknown>) => string;

export interface Language {
  code: string;
  /** In the language itself. */
  name: string;
  direction: 'ltr' | 'rtl';
  /** Gives plain text. Whoever puts it into HTML escapes it. */
  t: Translate;
}

/** The built-in catalogues, with a site's own laid over them key by key. */
export class Texts {
  readonly languages: Language[];
  private readonly english: Language;
  /** By language subtag: `zh` has zh-CN and zh-TW. */
  private readonly families = new Map<string, Language[]>();
  private readonly scripts = new Set<string | undefined>();
  private readonly bestFits = new Map<string, Language | undefined>();

  constructor(appName: string, viewsDir: string | undefined) {
    const i18next = createInstance();
    void i18next.init({
      initAsync: false,
      fallbackLng: 'en',
      resources: {},
      keySeparator: false,
      interpolation: { escapeValue: false, defaultVariables: { app: appName } },
    });
    const codes = [packageFile('views'), viewsDir].flatMap((folder) =>
      folder ? load(i18next, path.join(folder, 'locales')) : [],
    );
    const describe = (code: string): Language => {
      const translate = i18next.getFixedT(code);
      // i18next is slow, so each text is looked up once and cached. Its placeholders are filled in below.
      const known = new Map<string, string>();
      const t: Translate = (key, values = {}) => {
        const { count } = values;
        const id = typeof count === 'number' ? `${key} ${count}` : key;
        const text = known.get(id) ?? translate(key, typeof count === 'number' ? { count } : {});
        if (known.size < MOST_REMEMBERED) known.set(id, text);
        return text.replace(/\{\{\s*(\w+)\s*\}\}/g, (whole, name: string) =>
          name in values ? String(values[name]) : whole,
        );
      };
      const name: unknown = i18next.getResource(code, 'translation', 'language');
      return {
        code,
        name: typeof name === 'string' ? name : code,
        direction: i18next.dir(code),
        t,
      };
    };
    this.languages = [...new Set(codes)].sort().map(describe);
    this.english = describe('en');
    for (const language of this.languages) {
      const [base = ''] = language.code.split('-');
      this.families.set(base, [...(this.families.get(base) ?? []), language]);
      this.scripts.add(new Intl.Locale(language.code).maximize().script?.toLowerCase());
    }
  }

  /** The catalogue for a language tag: its own, or else the closest one of the same language. */
  match(tag: string | null | undefined): Language | undefined {
    const wanted = (tag ?? '').toLowerCase().replaceAll('_', '-');
    const [, base = '', script = '', region = ''] = TAG.exec(wanted) ?? [];
    const family = this.families.get(base);
    if (!family || family.length === 1) return family?.[0];
    // Without the scripts that no catalogue has, only a few thousand tags can reach the cache.
    const short = [base, this.scripts.has(script) && script, region].filter(Boolean).join('-');
    return family.find(({ code }) => code.toLowerCase() === wanted) ?? this.closest(short, family);
  }

  /** The first of `tags` that there is a catalogue for, or English. */
  choose(...tags: (string | null | undefined)[]): Language {
    for (const tag of tags) {
      const language = this.match(tag);
      if (language) return language;
    }
    return this.english;
  }

  /**
   * By script, then region. The matcher sees one language's catalogues only, or it would give a
   * Catalan reader Spanish ahead of their second choice. It takes milliseconds, so its answers are kept.
   */
  private closest(tag: string, family: Language[]): Language | undefined {
    if (!this.bestFits.has(tag)) {
      const codes = family.map(({ code }) => code);
      const best = bestFit([tag], codes, 'und');
      this.bestFits.set(tag, family.find(({ code }) => code === best) ?? family[0]);
    }
    return this.bestFits.get(tag);
  }
}

function load(i18next: i18n, folder: string): string[] {
  const files = existsSync(folder)
    ? readdirSync(folder).filter((file) => /^[^.].*\.json$/.test(file))
    : [];
  return files.map((file) => {
    try {
      const [code = ''] = Intl.getCanonicalLocales(path.basename(file, '.json').replace('_', '-'));
      const bytes = readFileSync(path.join(folder, file));
      const text = decodeUnicode(bytes);
      if (text.includes('\uFFFD')) throw new Error('it is not valid UTF-8');
      i18next.addResourceBundle(code, 'translation', Object.fromEntries(flatten(JSON.parse(text))));
      return code;
    } catch (error) {
      throw new SetupError(
        `${path.join(folder, file)} must be JSON, named for its language (sv.json): ${describeError(error)}`,
      );
    }
  });
}

/** Texts by their dotted keys, so that a site may write them nested or flat. */
function flatten(group: unknown, keys: string[] = []): [string, string][] {
  if (typeof group === 'string' && keys.length > 0) return [[keys.join('.'), group]];
  if (typeof group !== 'object' || group === null || Array.isArray(group))
    throw new Error(keys.length > 0 ? `"${keys.join('.')}" is not text` : 'it is not an object');
  return Object.entries(group).flatMap(([key, value]) => flatten(value, [...keys, key]));
}

/** "1 hour", "90 minutes": the largest unit that divides evenly, with the language's plural. */
export function formatDuration(language: Language, seconds: number): string {
  const units = [
    ['day', 86_400],
    ['hour', 3600],
    ['minute', 60],
  ] as const;
  const [unit, size] = units.find(([, each]) => seconds >= each && seconds % each === 0) ?? [
    'second',
    1,
  ];
  return language.t(`duration.${unit}`, { count: seconds / size });
}

/** In UTC, and saying so: the server cannot know the reader's zone. */
export function formatTime({ code }: Language, time: number): string {
  const format =
    timeFormats.get(code) ??
    new Intl.DateTimeFormat(code, { dateStyle: 'medium', timeStyle: 'short', timeZone: 'UTC' });
  timeFormats.set(code, format);
  return `${format.format(time)} UTC`;
}

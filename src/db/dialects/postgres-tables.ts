import type { Bind } from '../binder';
import type { Column, Connection, TableShape } from './dialect';

const TEXT_TYPES = ['text', 'varchar', 'bpchar', 'citext'];
const UUID = /^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/;
const HEX = /^([0-9a-f]{2})*$/;
const NUMERIC = /^-?[0-9]{1,200}([.][0-9]{1,200})?$/;
const INTEGER = /^-?[0-9]{1,19}$/;
const MOST_VARIANTS = 16;
/** Stands for any collation under which `lower` turns I into a dotless ı. */
const TURKISH = 'turkish';

/** A name that is written exactly so wins, then the one that SQL would fold it to, then any other case. */
export async function readTable(db: Connection, name: string): Promise<TableShape | null> {
  const [table = '', schema = ''] = name.split('.').reverse();
  const [found] = await db.select<{ oid: unknown; name: string; quoted: string }>(
    `SELECT c.oid, format('%I.%I', nspname, relname) AS quoted,
       CASE WHEN nspname = current_schema() THEN '' ELSE nspname || '.' END || relname AS name
     FROM pg_class c JOIN pg_namespace n ON n.oid = relnamespace
     WHERE relkind IN ('r', 'p', 'v', 'f') AND lower(relname) = lower($1 COLLATE "C")
       AND CASE WHEN $2 = '' THEN pg_table_is_visible(c.oid) ELSE lower(nspname) = lower($2 COLLATE "C") END
     ORDER BY nspname = $2 DESC, nspname = lower(nspname) DESC, relname = $1 DESC, relname = lower(relname) DESC, c.oid
     LIMIT 1`,
    [table, schema],
  );
  if (!found) return null;
  // A domain counts as its base type. citext compares as plain text unless its schema is on the search path.
  const rows = await db.select<
    Pick<Column, 'name' | 'quoted' | 'type' | 'collation'> & { modifier: number }
  >(
    `SELECT attname AS name, quote_ident(attname) AS quoted, GREATEST(atttypmod, own.typtypmod) AS modifier,
       CASE WHEN base.typname = 'citext' AND NOT pg_type_is_visible(base.oid) THEN 'text' ELSE base.typname END AS type,
       CASE WHEN collname ~ '^(tr|az)[-_]' OR (collname = 'default' AND lower('I') <> 'i') THEN '${TURKISH}' ELSE collname END AS collation
     FROM pg_attribute JOIN pg_type own ON own.oid = atttypid
       JOIN pg_type base ON base.oid = COALESCE(NULLIF(own.typbasetype, 0), own.oid)
       LEFT JOIN pg_collation c ON c.oid = attcollation
     WHERE attrelid = $1 AND attnum > 0 AND NOT attisdropped ORDER BY attnum`,
    [found.oid],
  );
  const columns = rows.map(({ modifier, ...row }) => {
    const binary = row.type === 'bytea';
    // The modifier of a text type is its length and four bytes.
    const width = modifier < 0 ? Infinity : modifier - 4;
    return {
      ...row,
      binary,
      width: binary || TEXT_TYPES.includes(row.type) ? width : 0,
      charset: null,
    };
  });
  return { name: found.name, quoted: found.quoted, columns };
}

function plainText({ quoted, binary }: Column): string {
  return binary ? `encode(${quoted}, 'escape')` : `CAST(${quoted} AS text)`;
}

/** In the C collation, since LIKE and searching fail under one that ignores case. */
export function asText(column: Column): string {
  return `(${plainText(column)} COLLATE "C")`;
}

/** PostgreSQL answers text that is not of a column's type with an error, which would abort the transaction. */
export function compareId(column: Column, operator: '=' | '>', id: string, bind: Bind): string {
  const compare = (fits: boolean, value: () => string): string =>
    fits ? `${column.quoted} ${operator} ${value()}` : 'FALSE';
  if (column.binary) return compare(HEX.test(id), () => `decode(${bind(id)}, 'hex')`);
  if (column.type === 'uuid') return compare(UUID.test(id), () => bind(id));
  if (column.type === 'numeric') return compare(NUMERIC.test(id), () => bind(id));
  if (/^int[248]$/.test(column.type)) {
    const fits = INTEGER.test(id) && BigInt.asIntN(64, BigInt(id)) === BigInt(id);
    return compare(fits, () => `CAST(${bind(id)} AS bigint)`);
  }
  // Paging gives back an id that it has just read, which is sure to fit.
  if (TEXT_TYPES.includes(column.type) || operator === '>') return compare(true, () => bind(id));
  return `${plainText(column)} = ${bind(id)}`;
}

/** As in `compareId`, text is converted only once it is known to fit. */
export function joinId(column: Column, ours: string): string {
  const { quoted, type } = column;
  // Sequelize would read a dollar sign as a parameter.
  const fitting = ({ source }: RegExp, value: string): string =>
    `${quoted} = CASE WHEN ${ours} ~ '${source.replace('$', '\\Z')}' THEN ${value} END`;
  if (column.binary) return fitting(HEX, `decode(${ours}, 'hex')`);
  if (type === 'uuid') return fitting(UUID, `CAST(${ours} AS uuid)`);
  if (type === 'numeric') return fitting(NUMERIC, `CAST(${ours} AS numeric)`);
  if (/^int[248]$/.test(type)) {
    const fits = `CAST(${ours} AS numeric) BETWEEN ${-(2n ** 63n)} AND ${2n ** 63n - 1n}`;
    return fitting(INTEGER, `CASE WHEN ${fits} THEN CAST(${ours} AS bigint) END`);
  }
  // Our columns' collation would outrank the host's, whose index could then not serve. textout sheds it.
  const text = `textin(textout(${ours}))`;
  if (TEXT_TYPES.includes(type)) return `${quoted} = CAST(${text} AS ${type})`;
  return `${plainText(column)} = ${text}`;
}

/** What an index must begin with to serve `mayHaveAddress`. */
function searched(column: Column): string {
  if (column.type === 'citext') return column.quoted;
  return `lower(${TEXT_TYPES.includes(column.type) ? column.quoted : plainText(column)})`;
}

/** What `lower` may make of a spelling in any case. Under the C locale it lowers ASCII only. */
function caseVariants(spelling: string, turkish: boolean): string[] {
  const choices = Array.from(spelling, (letter) => {
    if (turkish && letter === 'i') return ['i', 'ı'];
    const upper = /\p{ASCII}/u.test(letter) ? letter : letter.toUpperCase();
    return upper.length === letter.length
      ? [...new Set([letter, upper, upper.toLowerCase()])]
      : [letter];
  });
  if (choices.reduce((count, { length }) => count * length, 1) <= MOST_VARIANTS) {
    return choices.reduce(
      (starts, next) => starts.flatMap((start) => next.map((each) => start + each)),
      [''],
    );
  }
  // Too many to list, so these are the likely ones: all small, all capital, and capitalised.
  const pick = (which: (index: number) => number): string =>
    choices.map((each, index) => each[which(index)] ?? each[0]).join('');
  return [() => 0, () => 1, () => 2, (index: number) => (index === 0 ? 1 : 0)].map(pick);
}

export function mayHaveAddress(column: Column, spellings: string[], bind: Bind): string {
  const variants = spellings
    // No text in PostgreSQL holds a NUL, and sending one is an error.
    .filter((each) => !each.includes('\0'))
    .flatMap((each) => caseVariants(each, column.collation === TURKISH))
    .flatMap((each) => [each, ` ${each}`, `${each} `]);
  return `${searched(column)} = ANY(${bind(variants)})`;
}

export async function adviseIndex(
  db: Connection,
  table: TableShape,
  column: Column,
): Promise<string | null> {
  const indexes = await db.select<{ first: string }>(
    `SELECT pg_get_indexdef(indexrelid, 1, true) AS first
     FROM pg_index JOIN pg_class c ON c.oid = indexrelid JOIN pg_am am ON am.oid = relam
     WHERE indrelid = CAST($1 AS regclass) AND indisvalid AND indpred IS NULL AND amname IN ('btree', 'hash')`,
    [table.quoted],
  );
  const bare = (sql: string): string => sql.replace(/::text|[()]/g, '');
  if (indexes.some(({ first }) => bare(first) === bare(searched(column)))) return null;
  const name = db.quote(`${table.name.replace(/.*\./, '')}_address`);
  return `Run: CREATE INDEX CONCURRENTLY ${name} ON ${table.quoted} (${searched(column)})`;
}

/** The SQL that reads and writes a table. Names are quoted, and values are parameters. */
import type { Key } from '../../pages/store.js';
import { digestOf, type Selection, type Write } from '../table.js';
import { type Column, type Layout, quote } from './catalogue.js';

interface Statement {
  readonly text: string;
  readonly values: unknown[];
}

/** The driver holds a whole row of a result several times over, in hexadecimal. */
const SLICE_BYTES = 32 * 1024;

/** Adds a parameter to a statement's, and gives its placeholder. */
const bind = (values: unknown[], value: unknown, type: string): string =>
  `$${values.push(value)}::${type}`;

function toBytes({ type }: Column, value: string): string {
  return type === 'bytea' ? value : `convert_to(${value}::text, 'UTF8')`;
}

function fromBytes({ type, textual }: Column, bytes: string): string {
  if (type === 'bytea') return bytes;
  return `convert_from(${bytes}, 'UTF8')${textual ? '' : `::${type}`}`;
}

/** Gives the key as text, and then each field's size and its bytes, which are NULL above its cap. */
export function selectRows(layout: Layout, { after, upTo, limit, fields }: Selection): Statement {
  const { name, key, columnOf, isUtf8 } = layout;
  const values: unknown[] = [];
  const order = key.map((part) => `t.${quote(part)}`).join();
  const compare = (operator: '>' | '<=', bound?: Key): string => {
    const parts = bound?.map(
      (part, at) => `${bind(values, part, 'text')}::${columnOf(key[at] ?? '').type}`,
    );
    return parts ? `(${order}) ${operator} (${parts.join()})` : 'true';
  };
  // The length of text is known without reading it, so it is converted only once it is wanted.
  const cells = fields.map(({ column, cap }, at) => {
    const [described, value] = [columnOf(column), `v${at}`];
    const isText = isUtf8 && described.type !== 'bytea';
    const stored = isText ? `t.${quote(column)}::text` : toBytes(described, `t.${quote(column)}`);
    const bytes = isText ? toBytes(described, value) : value;
    return {
      inner: `${stored} AS ${value}`,
      outer: `octet_length(${value}) AS size${at},
        CASE WHEN octet_length(${value}) <= ${cap} THEN ${bytes} END AS bytes${at}`,
    };
  });
  const text = `
    SELECT ${key.map((_, at) => `k${at}::text AS key${at}`).join()},
      ${cells.map(({ outer }) => outer).join()}
    FROM (
      SELECT ${key.map((part, at) => `t.${quote(part)} AS k${at}`).join()},
        ${cells.map(({ inner }) => inner).join()}
      FROM ${name} t WHERE ${compare('>', after)} AND ${compare('<=', upTo)}
      ORDER BY ${order} LIMIT ${limit}) page
    ORDER BY ${key.map((_, at) => `k${at}`).join()}`;
  return { text, values };
}

/**
 * The same for one row, repeated for each slice of its first field. It is one statement, so that
 * all slices are from one moment.
 */
export function selectSlices(layout: Layout, selection: Selection): Statement {
  const { text: row, values } = selectRows(layout, selection);
  const cells = selection.fields.map((_, at) =>
    at === 0
      ? `size0, substring(whole FROM start FOR ${SLICE_BYTES})`
      : `size${at}, CASE WHEN start = 1 THEN bytes${at} END`,
  );
  // Appending nothing unpacks a compressed value, and OFFSET has that done once for all slices.
  const text = `
    SELECT ${layout.key.map((_, at) => `key${at}`).join()}, ${cells.join()}
    FROM (SELECT *, bytes0 || '' AS whole FROM (${row}) packed OFFSET 0) unpacked,
      generate_series(1, greatest(octet_length(whole), 1), ${SLICE_BYTES}) start
    ORDER BY start`;
  return { text, values };
}

export function lockRows(layout: Layout, keys: readonly Key[]): Statement {
  const values: unknown[] = [];
  const { rows, sameRow } = joinByKey(layout, keys, values);
  const text = `SELECT FROM ${layout.name} t, ${rows} WHERE ${sameRow} FOR NO KEY UPDATE OF t NOWAIT`;
  return { text, values };
}

/** `count` then tells how many of the cells hold their value from before, and from after. */
export function writeCells(
  layout: Layout,
  name: string,
  writes: readonly Write[],
): { update: Statement; count: Statement } {
  const column = layout.columnOf(name);
  const keys = writes.map(({ key }) => key);
  const digests = writes.map(({ before }) => digestOf(before));
  // An array would travel in hexadecimal, so the new values go as one run of bytes.
  const afters = writes.map(({ after }) => after);
  const run = afters.length === 1 ? afters[0] : Buffer.concat(afters);
  const sizes = afters.map(({ length }) => length);
  let end = 1;
  const starts = sizes.map((size) => (end += size) - size);

  const values: unknown[] = [];
  const { rows, sameRow } = joinByKey(layout, keys, values, {
    digest: bind(values, digests, 'text[]'),
    start: bind(values, starts, 'int[]'),
    size: bind(values, sizes, 'int[]'),
  });
  const after = fromBytes(
    column,
    `substring(${bind(values, run, 'bytea')} FROM v.start FOR v.size)`,
  );
  const stored = toBytes(column, `t.${quote(name)}`);
  const isUnchanged = `sha256(${stored}) = decode(v.digest, 'hex')`;
  const update = `UPDATE ${layout.name} t SET ${quote(name)} = ${after}
    FROM ${rows} WHERE ${sameRow} AND ${isUnchanged}`;
  const count = `SELECT count(*) FILTER (WHERE ${isUnchanged})::int AS before,
      count(*) FILTER (WHERE ${stored} = ${toBytes(column, after)})::int AS after
    FROM ${layout.name} t, ${rows} WHERE ${sameRow}`;
  return { update: { text: update, values }, count: { text: count, values } };
}

/** A table `v` with a row for each key and these further columns, and how it joins to `t`. */
function joinByKey(
  { key, columnOf }: Layout,
  keys: readonly Key[],
  values: unknown[],
  further: Record<string, string> = {},
): { rows: string; sameRow: string } {
  const columns = { ...further };
  for (const at of key.keys()) {
    const parts = keys.map((each) => each[at]);
    columns[`k${at}`] = bind(values, parts, 'text[]');
  }
  const terms = key.map((part, at) => `t.${quote(part)} = v.k${at}::${columnOf(part).type}`);
  const rows = `unnest(${Object.values(columns).join()}) v(${Object.keys(columns).join()})`;
  return { rows, sameRow: terms.join(' AND ') };
}

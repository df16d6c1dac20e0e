/** An export as RFC 4180 text, with a column for each member of a list or a map. */
import type { Pages, Row } from './export.js';

const FIXED_COLUMNS = [
  'entity_name',
  'entity_alias_name',
  'client_id',
  'client_type',
  'local_entity_alias',
  'namespace_id',
  'namespace_path',
  'mount_accessor',
  'mount_path',
  'mount_type',
  'timestamp',
  'client_first_used_time',
  'token_creation_time',
];

/** Users choose the keys of metadata, and every row has every column. */
const MAX_FLATTENED_COLUMNS = 1000;
/** Holds, as JSON, the members for which there was no room. */
const OVERFLOW_COLUMN = 'other_fields';

/**
 * A spreadsheet takes a cell for a formula by its first visible character, in its full-width form
 * too. One that splits lines at semicolons or tabs ignores our quotes, and begins cells there.
 */
const FORMULA_START = /(^|[;\t\r\n])(?=[ "]*[=+\-@＝＋－＠])/gu;
const UNSEEN_START = /^(?=[\s\p{C}])/u;

export function cell(text: string): string {
  const inert = text.replace(FORMULA_START, "$1'").replace(UNSEEN_START, "'");
  return /[",;\t\r\n]/.test(inert) ? `"${inert.replaceAll('"', '""')}"` : inert;
}

function line(cells: readonly string[]): string {
  return `${cells.map((text) => text && cell(text)).join(',')}\r\n`;
}

function flattened(row: Row): [column: string, text: string][] {
  return Object.entries(row).flatMap(([field, value]) =>
    typeof value === 'object'
      ? Object.entries(value).map(([key, text]): [string, string] => [`${field}.${key}`, text])
      : [],
  );
}

/** Reads the pages twice, since the header depends on every row. */
export async function* csvLines(pages: Pages): AsyncGenerator<string> {
  const found = new Set<string>();
  let overflows = false;
  for await (const rows of pages()) {
    for (const [column] of rows.flatMap(flattened)) {
      if (found.size < MAX_FLATTENED_COLUMNS) found.add(column);
      else overflows ||= !found.has(column);
    }
    // Lets a reader that has gone away end this.
    yield '';
  }
  const columns = [...found].sort(new Intl.Collator('en', { numeric: true }).compare);
  yield line([...FIXED_COLUMNS, ...columns, ...(overflows ? [OVERFLOW_COLUMN] : [])]);

  const lineOf = (row: Row): string => {
    const members = new Map(flattened(row));
    const cells = [
      ...FIXED_COLUMNS.map((column) => (row[column] as string | number | boolean).toString()),
      ...columns.map((column) => members.get(column) ?? ''),
    ];
    if (!overflows) return line(cells);
    const others = [...members].filter(([column]) => !found.has(column));
    return line([...cells, others.length > 0 ? JSON.stringify(Object.fromEntries(others)) : '']);
  };
  for await (const rows of pages()) yield rows.map(lineOf).join('');
}

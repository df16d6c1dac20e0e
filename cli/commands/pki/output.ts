import { UsageError } from '../../../common/errors.js';

export const FORMATS = ['table', 'json', 'yaml'] as const;
export type Format = (typeof FORMATS)[number];

export function parseFormat(text: string): Format {
  const format = FORMATS.find((known) => known === text.toLowerCase().replace(/^yml$/, 'yaml'));
  if (!format) throw new UsageError('expected table, json or yaml');
  return format;
}

const GAP = 4;

/** Laid out as the stock command does, so that scripts read either, but always sorted. */
export async function formatMatches(
  matches: ReadonlyMap<string, boolean>,
  format: Format,
): Promise<string> {
  const rows = [...matches].sort(([a], [b]) => (a < b ? -1 : 1));
  if (format === 'json') return `${JSON.stringify(Object.fromEntries(rows), null, 2)}\n`;
  if (format === 'yaml') return `${(await import('js-yaml')).dump(Object.fromEntries(rows))}\n`;
  const lines = [['intermediate', 'match?'], ['------------', '------'], ...rows] as const;
  const width = lines.reduce((widest, [path]) => Math.max(widest, path.length), 0) + GAP;
  return `${lines.map(([path, match]) => `${path.padEnd(width)}${match}\n`).join('')}\n\n`;
}

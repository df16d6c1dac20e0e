/** Figures, and the Markdown tables that they go into. */
import { RUNS } from './settings.js';

export function percentile(values: readonly number[], share: number): number {
  const sorted = values.toSorted((a, b) => a - b);
  return sorted[Math.max(Math.ceil(sorted.length * share) - 1, 0)]!;
}

export const median = (values: readonly number[]) => percentile(values, 0.5);

/** Runs on each side in turn, so that a slow spell of the machine hits all. Gives each side's runs. */
export async function alternate<S, R>(
  sides: readonly S[],
  run: (side: S) => Promise<R>,
  runs = RUNS,
): Promise<R[][]> {
  const results = sides.map((): R[] => []);
  for (let round = 0; round < runs; round++) {
    for (const [index, side] of sides.entries()) results[index]!.push(await run(side));
  }
  return results;
}

/** Of each figure by itself. */
export function medians<R extends Record<string, number>>(runs: readonly R[]): R {
  const names = Object.keys(runs[0]!);
  return Object.fromEntries(names.map((name) => [name, median(runs.map((r) => r[name]!))])) as R;
}

export const count = (value: number) => Math.round(value).toLocaleString('en');
export const ms = (time: number) => `${time < 100 ? time.toFixed(1) : count(time)} ms`;
export const mib = (bytes: number) => `${count(bytes / 2 ** 20)} MiB`;
/** Rounded down, so that a miss never reads as the target. */
export const ratio = (a: number, b: number) => (Math.floor((a / b) * 100) / 100).toFixed(2);
export const verdict = (isMet: boolean) => (isMet ? 'met' : '**missed**');

/** Laid out as Prettier would. A column of figures is aligned to the right. */
export function printTable(title: string, heads: readonly string[], rows: readonly string[][]) {
  if (rows.length === 0) return;
  const columns = heads.map((head, at) => ({
    width: Math.max(3, head.length, ...rows.map((row) => row[at]?.length ?? 0)),
    right: at > 0 && head !== 'Target' && rows.every((row) => /^(-?\d|$)/.test(row[at] ?? '')),
  }));
  const line = (cells: readonly string[]) => {
    const padded = columns.map(({ width, right }, at) =>
      (cells[at] ?? '')[right ? 'padStart' : 'padEnd'](width),
    );
    return `| ${padded.join(' | ')} |`;
  };
  const rule = columns.map(({ width, right }) => (right ? ':' : '').padStart(width, '-'));
  console.log(`\n## ${title}\n\n${[heads, rule, ...rows].map(line).join('\n')}`);
}

/** On standard error, so that standard output is the tables alone. */
export function progress(what: string): void {
  console.error(`${count(process.uptime()).padStart(4)} s  ${what}`);
}

/** Rewraps one page of rows, and accounts for each of them. */
import { addTallies, NOTHING, type SqlTarget, type Tally } from '../../../common/rotation.js';
import type { Rewrapper } from '../rewrapper.js';
import { type Change, type Row, RowError, type Table } from './table.js';

export interface PageJob {
  readonly sql: SqlTarget;
  readonly table: Table;
  readonly rewrapper: Rewrapper;
  readonly reread: () => Promise<Row[]>;
}

/** The cause of each row's failure, by the row's id. */
type Problems = Map<string, { key: Row['key']; cause: string }>;

const ATTEMPTS = 3;

const idOf = ({ key }: Pick<Row, 'key'>): string => JSON.stringify(key);

export async function rewrapPage(job: PageJob, page: readonly Row[]): Promise<Tally> {
  const problems: Problems = new Map();
  let tally = { ...NOTHING, scanned: page.length };
  let rows = page;
  // A cell that the app changed meanwhile can still hold an old ciphertext, as a document can.
  for (let attempt = 1; rows.length > 0; attempt++) {
    const { counts, changes } = await prepare(job, rows, problems);
    tally = addTallies(tally, attempt === 1 ? counts : { oldest: counts.oldest });
    const missed = new Set<string>();
    for (const [column, batch] of changes) {
      const rewrapped = await write({ ...job, column, problems }, batch, attempt === ATTEMPTS);
      tally = addTallies(tally, { rewrapped });
      if (rewrapped < batch.length) for (const change of batch) missed.add(idOf(change));
    }
    if (missed.size === 0 || attempt === ATTEMPTS) break;
    rows = (await job.reread()).filter((row) => missed.has(idOf(row)) && !problems.has(idOf(row)));
  }

  const failures = [...problems.values()].map(({ key, cause }) => {
    const name = job.table.key.map((column, at) => `${column}=${key[at]?.slice(0, 80) ?? ''}`);
    return `row ${name.join(', ')}: ${cause}`;
  });
  return addTallies(tally, { failed: failures.length, failures });
}

async function prepare(
  { sql, rewrapper }: PageJob,
  rows: readonly Row[],
  problems: Problems,
): Promise<{ counts: Tally; changes: Map<string, Change[]> }> {
  const { columns, contextColumn, contextEncoding } = sql;
  const pieces = rows.flatMap(({ key, cells }) => {
    const contextCell = contextColumn === undefined ? undefined : cells.at(-1);
    const context = contextCell?.toString(contextEncoding === 'raw' ? 'base64' : 'latin1');
    return columns.flatMap((column, at) => {
      const before = cells[at];
      // Latin-1 maps each byte to one character and back.
      return before ? { key, column, before, text: before.toString('latin1'), context } : [];
    });
  });

  let counts = NOTHING;
  const changes = new Map<string, Change[]>(columns.map((column) => [column, []]));
  for (const [{ key, column, before, text }, result] of await rewrapper.rewrap(pieces)) {
    counts = addTallies(counts, result.counts);
    if (result.problem) {
      problems.set(idOf({ key }), { key, cause: `column ${column}, ${result.problem}` });
    }
    if (result.text === text) continue;
    changes.get(column)?.push({ key, before, after: Buffer.from(result.text, 'latin1') });
  }
  // Only what the database takes counts as rewrapped.
  return { counts: { ...counts, rewrapped: 0 }, changes };
}

/** Gives the number of cells written. Halves a batch that fails, until the cause stands alone. */
async function write(
  job: { table: Table; column: string; problems: Problems },
  batch: readonly Change[],
  isLastAttempt: boolean,
): Promise<number> {
  const { table, column, problems } = job;
  const [first] = batch;
  if (!first) return 0;
  // A batch gives only a count, and by now each row that is not written must be named.
  if (batch.length === 1 || !isLastAttempt) {
    try {
      const written = await table.update(column, batch);
      if (written > 0 || !isLastAttempt) return written;
      throw new RowError('the value keeps changing, or the update has no effect');
    } catch (error) {
      if (!(error instanceof RowError)) throw error;
      if (batch.length === 1) {
        problems.set(idOf(first), { key: first.key, cause: `column ${column}, ${error.message}` });
        return 0;
      }
    }
  }
  const half = batch.length >> 1;
  const written = await write(job, batch.slice(0, half), isLastAttempt);
  return written + (await write(job, batch.slice(half), isLastAttempt));
}

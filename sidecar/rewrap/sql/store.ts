/**
 * Reads a table in batches that are bounded by bytes. A listing gives the small cells of many rows
 * and the sizes of the others, which are then fetched a few rows at a time. The server applies the
 * caps, so a cell that has grown since cannot break the bound.
 *
 * Rows are always asked for as "those after this key". A lookup by key that found nothing could
 * not tell a deleted row from one whose key does not survive being turned into text.
 */
import { isDeepStrictEqual } from 'node:util';
import type { SqlTarget } from '../../../common/rotation/targets.js';
import { noteGarbage } from '../memory.js';
import {
  type Batch,
  BATCH_BYTES,
  type Cell,
  type Change,
  contextOf,
  type Entry,
  type Key,
  type Store,
} from '../pages/store.js';
import type { Field, Row, Selection, Table, Value, Write } from './table.js';

/** A context goes to the engine with each ciphertext of its row. */
const MAX_CONTEXT_BYTES = 64 * 1024;
/** Even an empty cell takes memory. */
const MAX_LISTED_CELLS = 10_000;
/** About how much garbage a driver leaves for each byte that it reads or writes. */
const DRIVER_COPIES = 2;

interface TableCell extends Cell<string> {
  readonly column: string;
  /** A key before its row's, from which to read the row again. */
  readonly previous?: Key;
}

const LARGE_NEXT: Batch<TableCell> = { entries: [] };

type Batches = AsyncGenerator<Batch<TableCell>>;

export class TableStore implements Store<TableCell> {
  readonly order: readonly string[];

  constructor(
    private readonly table: Table,
    private readonly target: SqlTarget,
    readonly source: string,
  ) {
    this.order = [table.identity ?? '', ...table.key];
  }

  describe(key: Key): string {
    const terms = this.table.key.map((name, at) => `${name}=${key[at]?.slice(0, 80) ?? ''}`);
    return `row ${terms.join(', ')}`;
  }

  async awaitWriters(signal: AbortSignal): Promise<Error | undefined> {
    const writer = await this.table.lastingWriter?.(signal);
    if (writer === undefined) return undefined;
    return new Error(
      `an open transaction (${writer}) has written to table ${this.target.table} and may hide ` +
        'rows; commit it or roll it back, and the pass is tried again by itself',
    );
  }

  read(after: Key | undefined, limit: number): Batches {
    return this.scan({ after, limit, fields: this.fieldsOf(this.target.columns) });
  }

  async *reread(changes: readonly Change<TableCell>[]): Batches {
    const wanted = new Set(changes.map(({ key }) => JSON.stringify(key)));
    for await (const { entries } of this.scan({
      after: changes[0]?.cell.previous,
      upTo: changes.at(-1)?.key,
      limit: this.target.batchSize,
      fields: this.fieldsOf(changes.map(({ cell }) => cell.column)),
    })) {
      yield { entries: entries.filter(({ key }) => wanted.has(JSON.stringify(key))) };
    }
  }

  async update(changes: readonly Change<TableCell>[]): Promise<number> {
    const byColumn = new Map<string, Write[]>();
    for (const { key, cell, after } of changes) {
      if (!byColumn.has(cell.column)) byColumn.set(cell.column, []);
      byColumn.get(cell.column)?.push({ key, before: cell.value, after });
    }
    const written = await this.table.update(byColumn);
    await noteGarbage(DRIVER_COPIES * sum(changes.map(({ after }) => after.length)));
    return written;
  }

  close(): Promise<void> {
    return this.table.close();
  }

  private async fetch(selection: Selection): Promise<Row[]> {
    const rows = await this.table.select(selection);
    let bytes = 0;
    for (const { values } of rows) {
      for (const value of values) if (value instanceof Buffer) bytes += value.length;
    }
    await noteGarbage(DRIVER_COPIES * bytes);
    return rows;
  }

  /** Each with the most that is ever fetched of it. The context comes last. */
  private fieldsOf(columns: readonly string[]): Field[] {
    const { contextColumn } = this.target;
    const fields = [...new Set(columns)].map((column) => ({
      column,
      cap: this.table.maxCellBytes,
    }));
    if (contextColumn === undefined) return fields;
    return [...fields, { column: contextColumn, isContext: true, cap: MAX_CONTEXT_BYTES }];
  }

  /** Ends only at an empty listing, since a proxy can cut a result short. */
  private async *scan(range: Selection): Batches {
    const { fields } = range;
    const limit = Math.min(range.limit, Math.ceil(MAX_LISTED_CELLS / fields.length));
    const share = Math.floor(BATCH_BYTES / limit / fields.length);
    const isFetched = ({ values }: Row): boolean =>
      values.every((value, at) => typeof value !== 'number' || isTooLarge(value, fields[at]));
    let { after } = range;
    const select = (count: number, caps: readonly number[]): Promise<Row[]> => {
      const capped = fields.map((field, at) => ({
        ...field,
        cap: Math.min(field.cap, caps[at] ?? share),
      }));
      return this.fetch({ ...range, after, limit: count, fields: capped });
    };

    yield { entries: [], isNextSmall: true };
    for (let listed; (listed = await select(limit, [])).length > 0;) {
      for (const { rows: planned, caps } of planBatches(listed, fields)) {
        const needsQuery = !planned.every(isFetched) && sum(caps) <= BATCH_BYTES;
        if (needsQuery) yield LARGE_NEXT;
        const rows = needsQuery ? await select(planned.length, caps) : planned;
        const [first] = rows;
        const missing = rows.findIndex((row) => !isFetched(row));
        if (first && missing === 0) {
          after = yield* this.readByCell({ ...range, after }, first.key);
        } else if (first) {
          const fetched = missing < 0 ? rows : rows.slice(0, missing);
          const entries = fetched.map((row) => this.entryOf(row, fields, after));
          after = fetched.at(-1)?.key;
          yield { entries, cursor: after, isNextSmall: true };
        }
        // The table has changed here, so the rest of the listing would not join up.
        if (!isDeepStrictEqual(after, planned.at(-1)?.key)) break;
      }
    }
  }

  /** Reads the next row one cell at a time. Gives the key to go on after. */
  private async *readByCell(
    range: Selection,
    key: Key,
  ): AsyncGenerator<Batch<TableCell>, Key | undefined> {
    for (const { column } of range.fields.filter(({ isContext }) => !isContext)) {
      yield LARGE_NEXT;
      const entries = await this.readCell(range, column);
      if (!isDeepStrictEqual(entries[0]?.key, key)) return range.after;
      // A generator that waits keeps its variables alive.
      yield { entries: entries.splice(0) };
    }
    yield { entries: [], cursor: key, isNextSmall: true };
    return key;
  }

  private async readCell(range: Selection, column: string): Promise<Entry<TableCell>[]> {
    const fields = this.fieldsOf([column]);
    const rows = await this.fetch({ ...range, limit: 1, fields });
    return rows.map((row) => this.entryOf(row, fields, range.after));
  }

  private entryOf(
    { key, values }: Row,
    fields: readonly Field[],
    previous?: Key,
  ): Entry<TableCell> {
    const stored = fields.at(-1)?.isContext ? values.at(-1) : null;
    const { contextEncoding } = this.target;
    const context = stored instanceof Buffer ? contextOf(stored, contextEncoding) : undefined;
    const cells: TableCell[] = [];
    let problem: string | undefined;
    for (const [at, { column, isContext, cap }] of fields.entries()) {
      const value = values[at];
      const name = `column ${column}`;
      if (typeof value === 'number') {
        problem ??= `${name}, ${value} bytes is more than the limit of ${cap}`;
      } else if (value && !isContext && typeof stored !== 'number') {
        cells.push({
          name,
          parts: [column],
          value: value.toString('latin1'),
          context,
          column,
          previous,
        });
      }
    }
    return { key, cells, problem };
  }
}

const sum = (numbers: readonly number[]): number => numbers.reduce((a, b) => a + b, 0);
const isTooLarge = (size: number, field?: Field): boolean => size > (field?.cap ?? 0);

/**
 * Splits a listing into runs of rows, each with the caps that fetch it whole. A run stays within
 * BATCH_BYTES even if every cell reaches its cap, unless it is a single row.
 */
function* planBatches(
  listed: readonly Row[],
  fields: readonly Field[],
): Generator<{ rows: Row[]; caps: number[] }> {
  const sizeOf = (value: Value, at: number): number => {
    if (typeof value !== 'number') return value?.length ?? 0;
    return isTooLarge(value, fields[at]) ? 0 : value;
  };
  let rows: Row[] = [];
  let caps: number[] = [];
  for (const row of listed) {
    const sizes = row.values.map(sizeOf);
    let widened = sizes.map((size, at) => Math.max(size, caps[at] ?? 0));
    if (rows.length > 0 && (rows.length + 1) * sum(widened) > BATCH_BYTES) {
      yield { rows, caps };
      [rows, widened] = [[], sizes];
    }
    rows.push(row);
    caps = widened;
  }
  yield { rows, caps };
}

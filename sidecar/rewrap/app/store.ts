/** An app as a store. A replacement counts only once the app has given it back. */
import type { AppTarget } from '../../../common/rotation/targets.js';
import {
  type Batch,
  type Cell,
  type Change,
  type Entry,
  EntryError,
  groupBySize,
  type Key,
  fingerprintOf,
  type Store,
} from '../pages/store.js';
import { type AppClient, StatusError } from './client.js';
import { pagesOf } from './paging.js';
import { describeItem, type Item, type Replacement } from './protocol.js';

export interface ItemCell extends Cell {
  readonly item: Item;
}

/** Web frameworks take little more by default. */
const REQUEST_BYTES = 64 * 1024;
const LONE_SURROGATE = /\p{Surrogate}/u;

const sizeOf = (value: object): number => Buffer.byteLength(JSON.stringify(value));

export class AppStore implements Store<ItemCell> {
  readonly source: string;
  private isKnownToCompare = false;

  constructor(
    private readonly client: AppClient,
    private readonly spec: AppTarget,
  ) {
    this.source = fingerprintOf(spec.port, spec.path);
  }

  describe([id = '']: Key): string {
    return describeItem(id);
  }

  /**
   * A cursor here ends in the app's cursor before a page, and the last id that was done in it. An app
   * that has restarted, or another pod, may take that cursor for another place, or for the end.
   */
  async canResume(cursor: readonly string[]): Promise<boolean> {
    const [from, lastId] = cursor.slice(-2);
    const page = await this.client.list(from || undefined, this.spec.batchSize).catch(() => null);
    return page?.items.some(({ id }) => id === lastId) ?? false;
  }

  async *read(cursor: Key | undefined, limit: number): AsyncGenerator<Batch<ItemCell>> {
    let lastId = cursor?.[1];
    for await (const { from = '', items } of pagesOf(
      this.client,
      cursor?.[0] || undefined,
      limit,
    )) {
      const rest = items.slice(items.findIndex(({ id }) => id === lastId) + 1);
      lastId = undefined;
      for (const some of groupBySize(rest, ({ value }) => value.length)) {
        yield { entries: this.entriesOf(some), cursor: [from, some.at(-1)?.id ?? ''] };
      }
    }
  }

  async *reread(changes: readonly Change<ItemCell>[]): AsyncGenerator<Batch<ItemCell>> {
    const items = changes.map(({ cell }) => cell.item);
    for (const some of groupBySize(items, sizeOf, REQUEST_BYTES)) {
      const now = await this.client.read(some.map(({ id }) => id));
      yield { entries: this.entriesOf([...now.values()]) };
    }
  }

  async update(changes: readonly Change<ItemCell>[]): Promise<number> {
    const replacements = changes.map(({ cell: { item }, after }) => {
      if (LONE_SURROGATE.test(item.value)) throw new EntryError('it is not valid Unicode');
      return { id: item.id, old: item.value, new: after.toString() };
    });
    let written = 0;
    for (const some of groupBySize(replacements, sizeOf, REQUEST_BYTES)) {
      if (some[0] && !this.isKnownToCompare) await this.checkCompares(some[0]);
      const stored = await this.replace(some);
      await this.undoCuts(some, stored);
      written += some.filter((each) => stored.get(each.id)?.value === each.new).length;
      if (changes.length === 1 && some.some(({ id, old }) => stored.get(id)?.value === old)) {
        throw new EntryError('the app answered that all was well, but still holds the old value');
      }
    }
    return written;
  }

  close(): Promise<void> {
    this.client.close();
    return Promise.resolve();
  }

  /** Gives the items as they are afterwards. */
  private async replace(replacements: readonly Replacement[]): Promise<Map<string, Item>> {
    try {
      await this.client.replace(replacements);
    } catch (error) {
      const mayBeOneItem = error instanceof StatusError && [413, 422, 500].includes(error.status);
      throw mayBeOneItem ? new EntryError(error.message) : error;
    }
    return this.client.read(replacements.map(({ id }) => id));
  }

  /** Ends the pass, because the next items would be cut as well. */
  private async undoCuts(sent: readonly Replacement[], stored: Map<string, Item>): Promise<void> {
    const undo = sent.flatMap((each) => {
      const now = stored.get(each.id)?.value;
      return now !== undefined && isCutShort(each, now)
        ? { id: each.id, old: now, new: each.old }
        : [];
    });
    if (!undo[0]) return;
    await this.client.replace(undo);
    throw new Error(
      `the app cut the new value of ${describeItem(undo[0].id)} short, and was given the old ` +
        'one back; make room for longer values',
    );
  }

  /** An app that does not compare would let a pass undo its own writes. */
  private async checkCompares({ id, old, new: value }: Replacement): Promise<void> {
    const stored = (await this.replace([{ id, old: `not ${old}`, new: value }])).get(id)?.value;
    if (stored === value) {
      throw new Error(
        `the app replaced ${describeItem(id)} although it did not hold "old"; ` +
          'it must compare before it writes',
      );
    }
    this.isKnownToCompare = stored === old;
  }

  private entriesOf(items: readonly Item[]): Entry<ItemCell>[] {
    const parts = [this.spec.path];
    return items.map((item) => {
      const { id, value, context } = item;
      return {
        key: [id],
        cells: [{ name: 'value', parts, value: Buffer.from(value), context, item }],
      };
    });
  }
}

/** As by a column that had room for the old value, but not for a version with another digit. */
function isCutShort({ old, new: value }: Replacement, stored: string): boolean {
  return stored !== value && stored.length >= old.length && value.startsWith(stored);
}

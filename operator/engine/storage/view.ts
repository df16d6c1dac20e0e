/** A transaction's records under one prefix. Keys are only ever appended to, so none leads out. */
import { ApiError } from '../../../common/api/error.js';
import { jobName, jobs } from './job-table.js';
import { compareKeys, keyAfter, MAX_KEY_BYTES } from './keys.js';
import type { Page, Storage, Table } from './table.js';
import type { Found, Transaction } from './transaction.js';

/** Every record lies under this, apart from the seal's under `core/`. */
export const RECORDS = 'data/';

const RECORDS_PER_READ = 128;
const KEYS_PER_READ = 1000;

export class View implements Storage {
  // Private at run time too: the transaction leads to every record, and to the root key.
  readonly #transaction: Transaction;
  readonly #prefix: string;
  readonly #isUnguarded: boolean;

  constructor(transaction: Transaction, prefix: string = RECORDS, isUnguarded = false) {
    this.#transaction = transaction;
    this.#prefix = prefix;
    this.#isUnguarded = isUnguarded;
  }

  async get<T>(table: Table<T>, name: string): Promise<T | undefined> {
    return this.#transaction.get(table, this.keyOf(table, name), this.#isUnguarded);
  }

  put<T>(table: Table<T>, name: string, record: T): void {
    this.#transaction.put(
      this.keyOf(table, name),
      table.formatOf?.(record) ?? table.format,
      record,
    );
  }

  delete(table: Table<unknown>, name: string): void {
    this.#transaction.delete(this.keyOf(table, name));
  }

  async list<T>(table: Table<T>, prefix: string, page: Page = {}): Promise<[string, T][]> {
    const limit = limitOf(page);
    const start = page.after ? keyAfter(this.keyOf(table, page.after)) : undefined;
    const range = { prefix: this.keyOf(table, prefix), from: start };
    const found: Found[] = [];
    for (let from = start; found.length < limit;) {
      const wanted = Math.min(limit - found.length, RECORDS_PER_READ);
      const some = await this.#transaction.scan({ ...range, from }, wanted, false);
      found.push(...some);
      if (some.length < wanted) break;
      from = endOf(some);
    }
    const before = found.length === limit ? endOf(found) : undefined;
    if (!this.#isUnguarded) this.#transaction.guard({ ...range, before }, found);
    const nameAt = this.#prefix.length + table.prefix.length;
    return found.map((item) => [item.key.slice(nameAt), this.#transaction.recordOf(table, item)]);
  }

  async children(table: Table<unknown>, folder: string, page: Page = {}): Promise<string[]> {
    const limit = limitOf(page);
    const prefix = this.keyOf(table, folder);
    const start = page.after ? keyAfter(this.keyOf(table, folder + page.after)) : undefined;
    const names: string[] = [];
    const witnesses: Found[] = [];
    for (let from = start; names.length < limit;) {
      const wanted = Math.min(limit - names.length, KEYS_PER_READ);
      const some = await this.#transaction.scan({ prefix, from }, wanted, true);
      let name = '';
      for (const item of some) {
        const slash = item.key.indexOf('/', prefix.length);
        name = item.key.slice(prefix.length, slash < 0 ? undefined : slash + 1);
        if (name === names.at(-1) || (page.after && compareKeys(name, page.after) <= 0)) continue;
        names.push(name);
        witnesses.push(item);
      }
      if (some.length < wanted) break;
      // `0` is the character after `/`, so this skips the rest of a folder.
      from = name.endsWith('/') ? `${prefix}${name.slice(0, -1)}0` : endOf(some);
    }
    const before = names.length === limit ? endOf(witnesses) : undefined;
    if (!this.#isUnguarded) this.#transaction.guard({ prefix, from: start, before }, witnesses);
    return names;
  }

  guard(table: Table<unknown>, prefix: string): void {
    this.#transaction.guard({ prefix: this.keyOf(table, prefix) }, []);
  }

  discard(table: Table<unknown>, prefix: string): void {
    const job = { purge: this.keyOf(table, prefix) };
    new View(this.#transaction).put(jobs, jobName(job, 0), job);
  }

  async revisionOf(table: Table<unknown>, name: string): Promise<number> {
    return (await this.#transaction.getEntry(this.keyOf(table, name)))?.revision ?? Infinity;
  }

  mayWrite(table: Table<unknown>): Promise<boolean> {
    return this.#transaction.mayWrite(table.format);
  }

  within(prefix: string): Storage {
    return new View(this.#transaction, this.#prefix + prefix, this.#isUnguarded);
  }

  unguarded(): Storage {
    return new View(this.#transaction, this.#prefix, true);
  }

  private keyOf(table: Table<unknown>, name: string): string {
    const key = this.#prefix + table.prefix + name;
    if (key.length > MAX_KEY_BYTES / 3 && Buffer.byteLength(key) >= MAX_KEY_BYTES) {
      throw new ApiError(400, 'the name is too long to store');
    }
    // Encoding would turn two different names into one key.
    if (/\p{Surrogate}/u.test(name)) throw new ApiError(400, 'the name is not valid Unicode');
    return key;
  }
}

function limitOf({ limit }: Page): number {
  return limit !== undefined && limit > 0 ? limit : Infinity;
}

function endOf(found: readonly Found[]): string {
  return keyAfter(found.at(-1)?.key ?? '');
}

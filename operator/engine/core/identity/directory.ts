/** The entities or the groups of one namespace, by id, name and alias. Names ignore case. */
import { createHmac, randomBytes, randomUUID } from 'node:crypto';
import type { Namespace } from '../../sdk/context.js';
import type { Page, Storage, Table } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import { tokenKeys } from '../token-keys.js';
import { deletedIn } from './pending.js';
import type { Alias, Pointer, Subject, Tables } from './records.js';

export type AliasName = Pick<Alias, 'mountAccessor' | 'name'>;

export interface Owned<T> {
  readonly owner: T;
  readonly alias: Alias;
}

const fold = (name: string): string => name.toLowerCase();

export function isSameAlias(a: AliasName, b: AliasName): boolean {
  return a.mountAccessor === b.mountAccessor && fold(a.name) === fold(b.name);
}

export function draftAlias(settings: AliasName & Partial<Alias>, now: number): Alias {
  return { local: false, ...settings, id: randomUUID(), createdAt: now, updatedAt: now };
}

type IndexEntry = readonly [table: Table<Pointer>, name: string];

export class Directory<T extends Subject> {
  readonly storage: Storage;

  constructor(
    private readonly tables: Tables<T>,
    private readonly root: Storage,
    namespace: Namespace,
  ) {
    this.storage = namespaceStorage(root, namespace);
  }

  async byId(id: string): Promise<T | undefined> {
    const subject = await this.storage.get(this.tables.records, id);
    if (!subject || this.tables.kind === 'group') return subject;
    return (await deletedIn(this.storage))(id) ? undefined : subject;
  }

  byName(name: string): Promise<T | undefined> {
    return this.follow(this.tables.names, fold(name));
  }

  async byAliasId(id: string): Promise<Owned<T> | undefined> {
    const owner = await this.follow(this.tables.aliasIds, id);
    const alias = owner?.aliases.find((each) => each.id === id);
    return owner && alias && { owner, alias };
  }

  async byAliasName(wanted: AliasName): Promise<Owned<T> | undefined> {
    const owner = await this.follow(this.tables.aliasNames, await this.digestOf(wanted));
    const alias = owner?.aliases.find((each) => isSameAlias(each, wanted));
    return owner && alias && { owner, alias };
  }

  /** In the order of their ids. */
  all(page: Page = {}): Promise<T[]> {
    return this.living(this.tables.records, page);
  }

  async names(page: Page): Promise<string[]> {
    const after = page.after && fold(page.after);
    return (await this.living(this.tables.names, { ...page, after })).map(({ name }) => name);
  }

  /** Without a name, it gets one that is free. */
  async draft(now: number, name = ''): Promise<Subject> {
    while (name === '') {
      const made = `${this.tables.kind}_${randomBytes(4).toString('hex')}`;
      if (!(await this.byName(made))) name = made;
    }
    return { id: randomUUID(), name, aliases: [], createdAt: now, updatedAt: now };
  }

  /** The caller has found its name and its aliases to be free. Writes only indexes that change. */
  async save(before: T | undefined, after: T): Promise<void> {
    const { id, name } = after;
    const [old, current] = [await this.entriesOf(before), await this.entriesOf(after)];
    const missingFrom = (entries: IndexEntry[]) => (entry: IndexEntry) =>
      !entries.some(([table, key]) => table === entry[0] && key === entry[1]);
    await this.unindex(id, old.filter(missingFrom(current)));
    for (const [table, key] of current.filter(missingFrom(old))) {
      this.storage.put(table, key, { id });
    }
    if (name !== before?.name) this.storage.put(this.tables.names, fold(name), { id, name });
    this.storage.put(this.tables.records, id, after);
  }

  /** Its own record and its indexes, and nothing about groups. */
  async remove(subject: T): Promise<void> {
    await this.unindex(subject.id, await this.entriesOf(subject));
    this.storage.delete(this.tables.records, subject.id);
  }

  /** Another may have taken a name over, from an entity that already counted as deleted. */
  private async unindex(id: string, entries: readonly IndexEntry[]): Promise<void> {
    for (const [table, key] of entries) {
      if ((await this.storage.get(table, key))?.id === id) this.storage.delete(table, key);
    }
  }

  private async entriesOf(subject: T | undefined): Promise<IndexEntry[]> {
    if (!subject) return [];
    const { names, aliasIds, aliasNames } = this.tables;
    const entries: IndexEntry[] = [[names, fold(subject.name)]];
    for (const alias of subject.aliases) {
      entries.push([aliasIds, alias.id], [aliasNames, await this.digestOf(alias)]);
    }
    return entries;
  }

  private async follow(index: Table<Pointer>, key: string): Promise<T | undefined> {
    const pointer = await this.storage.get(index, key);
    return pointer && this.byId(pointer.id);
  }

  /** A page is short only at the end, whatever had to be left out of it. */
  private async living<R extends Pointer>(table: Table<R>, page: Page): Promise<R[]> {
    const isDeleted = await deletedIn(this.storage);
    const limit = page.limit !== undefined && page.limit > 0 ? page.limit : Infinity;
    let found: R[] = [];
    for (let { after } = page; found.length < limit;) {
      const wanted = limit - found.length;
      const some = await this.storage.list(table, '', { after, limit: wanted });
      found = found.concat(some.map(([, record]) => record).filter(({ id }) => !isDeleted(id)));
      if (some.length < wanted) break;
      after = some.at(-1)?.[0];
    }
    return found;
  }

  private async digestOf({ mountAccessor, name }: AliasName): Promise<string> {
    const key = Buffer.from((await tokenKeys(this.root)).naming, 'base64');
    const message = JSON.stringify(['identity alias', mountAccessor, fold(name)]);
    return createHmac('sha256', key).update(message).digest('base64url');
  }
}

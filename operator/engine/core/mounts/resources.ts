/** What the mounts have open on this replica. */
import { isDeepStrictEqual } from 'node:util';
import { ApiError } from '../../../../common/api/error.js';
import type { Json } from '../../../../common/json.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import type { Outbound } from '../../sdk/outbound.js';
import type { Resource } from '../../sdk/outside.js';
import type { Database } from '../../storage/database.js';
import { View } from '../../storage/view.js';
import { liveMount } from './table.js';

interface Opened {
  readonly resource: object;
  readonly settings: Json;
  readonly value: Promise<unknown>;
  readonly close: () => Promise<void>;
  /** Those at work with it, and its mount until it is let go. The last one closes it. */
  users: number;
}

interface Holder {
  readonly namespace: Namespace;
  readonly mount: Mount;
  readonly outbound: Outbound;
  readonly opened: Map<object, Opened>;
}

export class OpenResources {
  private readonly holders = new Map<string, Holder>();

  constructor(
    private readonly database: Database,
    private readonly report: (error: unknown) => void,
  ) {}

  async use<T, S extends Json, R>(
    user: Omit<Holder, 'opened'>,
    resource: Resource<T, S>,
    settings: S,
    work: (opened: T) => R | Promise<R>,
  ): Promise<R> {
    if (this.database.isClosed) throw new ApiError(503, 'Vault is sealed');
    const key = `${user.namespace.id}/${user.mount.id}`;
    const holder = this.holders.get(key) ?? { ...user, opened: new Map<object, Opened>() };
    this.holders.set(key, holder);
    const known = holder.opened.get(resource);
    const isCurrent = known && isDeepStrictEqual(known.settings, settings);
    if (known && !isCurrent) this.letGo(holder, known);
    const opened = isCurrent ? known : this.open(holder, resource, settings);
    opened.users++;
    try {
      return await work((await opened.value) as T);
    } finally {
      this.release(opened);
    }
  }

  /** Any replica may have removed a mount, so each looks for itself. */
  async closeRemoved(): Promise<void> {
    for (const [key, holder] of [...this.holders]) {
      const mount = await this.database.transact((transaction) =>
        liveMount(new View(transaction), holder.namespace, holder.mount.id),
      );
      if (!mount) this.closeAllOf(key, holder);
    }
  }

  close(): void {
    for (const [key, holder] of this.holders) this.closeAllOf(key, holder);
  }

  private open<T, S extends Json>(holder: Holder, resource: Resource<T, S>, settings: S): Opened {
    const value = Promise.resolve().then(() => resource.open(settings, holder.outbound));
    const close = (): Promise<void> => value.then(resource.close, () => undefined);
    const opened = { resource, settings, value, close, users: 1 };
    holder.opened.set(resource, opened);
    // The next use tries again.
    value.catch(() => this.letGo(holder, opened));
    return opened;
  }

  private closeAllOf(key: string, holder: Holder): void {
    if (this.holders.get(key) === holder) this.holders.delete(key);
    for (const opened of holder.opened.values()) this.letGo(holder, opened);
  }

  private letGo(holder: Holder, opened: Opened): void {
    if (holder.opened.get(opened.resource) !== opened) return;
    holder.opened.delete(opened.resource);
    this.release(opened);
  }

  private release(opened: Opened): void {
    if (--opened.users === 0) opened.close().catch(this.report);
  }
}

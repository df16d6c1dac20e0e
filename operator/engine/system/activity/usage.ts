/** The tallies of a period, as far as one namespace may see them. */
import { findMountById } from '../../core/mounts/table.js';
import { namespaceExists, ROOT_NAMESPACE } from '../../core/namespaces.js';
import type { Namespace } from '../../sdk/context.js';
import type { Storage } from '../../storage/table.js';
import type { Month } from './months.js';
import { type ClientType, type Log, tallies, type Tally } from './records.js';

export type Counts = Record<ClientType, number>;

/** A mount and its namespace, by their paths of today. */
export interface Place {
  readonly namespace: Namespace;
  readonly mount: Tally['mount'] & { readonly path: string };
}

export interface Usage {
  /** The same object in every month. */
  readonly place: Place;
  readonly active: Counts;
  /** Those of the active that were not seen earlier in the period. */
  readonly fresh: Counts;
}

export function noClients(): Counts {
  return { entity: 0, 'non-entity-token': 0, 'secret-sync': 0, 'pki-acme': 0 };
}

export function totalOf(counts: Counts): number {
  return Object.values(counts).reduce((sum, count) => sum + count, 0);
}

export class UsageReader {
  /** A client that was last seen before this is new. A month that is gone has made none known. */
  readonly since: Month;
  private readonly places = new Map<string, Place | undefined>();

  constructor(
    private readonly root: Storage,
    private readonly viewer: Namespace,
    readonly logs: readonly Log[],
  ) {
    this.since = logs[0]?.month ?? 0;
  }

  async usageIn(log: Log): Promise<Usage[]> {
    const usages: Usage[] = [];
    for (const [, tally] of await this.root.list(tallies, `${log.id}/`)) {
      const key = `${tally.namespace.id}/${tally.mount.id}`;
      if (!this.places.has(key)) this.places.set(key, await this.placeOf(tally));
      const place = this.places.get(key);
      if (place) usages.push({ place, ...this.countsOf(tally) });
    }
    return usages;
  }

  private countsOf(tally: Tally): Pick<Usage, 'active' | 'fresh'> {
    const [active, fresh] = [noClients(), noClients()];
    for (const type of Object.keys(active) as ClientType[]) {
      for (const [previous, count] of Object.entries(tally.counts[type] ?? {})) {
        active[type] += count;
        if (Number(previous) < this.since) fresh[type] += count;
      }
    }
    return { active, fresh };
  }

  private async placeOf({ namespace, mount }: Tally): Promise<Place | undefined> {
    if (!namespace.path.startsWith(this.viewer.path)) return undefined;
    const exists = await namespaceExists(this.root, namespace);
    // Its path may be another team's by now, so only the root sees a namespace that is gone.
    if (!exists && this.viewer.id !== ROOT_NAMESPACE.id) return undefined;
    const current = exists ? await findMountById(this.root, namespace, mount.id) : undefined;
    return {
      namespace: exists ? namespace : { ...namespace, path: `deleted namespace :${namespace.id}:` },
      mount: { ...mount, path: current?.path ?? `deleted mount; accessor "${mount.accessor}"` },
    };
  }
}

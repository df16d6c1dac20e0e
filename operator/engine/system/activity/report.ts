/** Usage in the shape of Vault's answers. */
import type { JsonObject } from '../../../../common/json.js';
import { type Month, startOf, timestamp } from './months.js';
import type { ClientType } from './records.js';
import { type Counts, noClients, type Place, totalOf, type Usage } from './usage.js';

function addTo(sum: Counts, counts: Counts): Counts {
  for (const type of Object.keys(sum) as ClientType[]) sum[type] += counts[type];
  return sum;
}

function describeCounts(counts: Counts): JsonObject {
  return {
    clients: totalOf(counts),
    entity_clients: counts.entity,
    non_entity_clients: counts['non-entity-token'],
    secret_syncs: counts['secret-sync'],
    acme_clients: counts['pki-acme'],
    distinct_entities: counts.entity,
    non_entity_tokens: counts['non-entity-token'],
  };
}

interface Line {
  readonly path: string;
  readonly counts: Counts;
}

function busiestFirst(a: Line, b: Line): number {
  return totalOf(b.counts) - totalOf(a.counts) || (a.path < b.path ? -1 : 1);
}

/** Sums clients by namespace and mount. */
export class Breakdown {
  private readonly total = noClients();
  private readonly namespaces = new Map<string, Line & { mounts: Map<Place, Counts> }>();

  add(place: Place, counts: Counts): void {
    if (totalOf(counts) === 0) return;
    const { id, path } = place.namespace;
    const line = this.namespaces.get(id) ?? {
      path,
      counts: noClients(),
      mounts: new Map<Place, Counts>(),
    };
    this.namespaces.set(id, line);
    line.mounts.set(place, addTo(line.mounts.get(place) ?? noClients(), counts));
    addTo(line.counts, counts);
    addTo(this.total, counts);
  }

  describe(): { counts: JsonObject; namespaces: JsonObject[] } {
    const lines = Array.from(this.namespaces, ([id, line]) => ({ id, ...line })).sort(busiestFirst);
    return {
      counts: describeCounts(this.total),
      namespaces: lines.map(({ id, path, counts, mounts }) => ({
        namespace_id: id,
        namespace_path: path,
        counts: describeCounts(counts),
        mounts: describeMounts(mounts),
      })),
    };
  }
}

function describeMounts(mounts: ReadonlyMap<Place, Counts>): JsonObject[] {
  return Array.from(mounts, ([{ mount }, counts]) => ({ ...mount, counts }))
    .sort(busiestFirst)
    .map(({ path, type, counts }) => ({
      mount_path: path,
      path,
      mount_type: type,
      counts: describeCounts(counts),
    }));
}

export function describeMonth(month: Month, usages: readonly Usage[]): JsonObject {
  const [active, fresh] = [new Breakdown(), new Breakdown()];
  for (const usage of usages) {
    active.add(usage.place, usage.active);
    fresh.add(usage.place, usage.fresh);
  }
  return {
    timestamp: timestamp(startOf(month)),
    ...active.describe(),
    new_clients: fresh.describe(),
  };
}

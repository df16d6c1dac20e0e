/** The parts of `sys/internal/counters/activity` that the view shows. */

export const ACTIVITY = 'sys/internal/counters/activity';

export interface Counts {
  readonly clients: number;
  readonly entity_clients: number;
  readonly non_entity_clients: number;
  readonly secret_syncs: number;
  readonly acme_clients: number;
}

/** They add up to `clients`. */
export const KINDS: readonly (readonly [title: string, count: keyof Counts])[] = [
  ['Entity', 'entity_clients'],
  ['Non-entity', 'non_entity_clients'],
  ['Synced secret', 'secret_syncs'],
  ['ACME', 'acme_clients'],
];

export interface Month {
  readonly timestamp: string;
  readonly counts: Counts;
  readonly new_clients: { readonly counts: Counts };
}

export interface Activity {
  readonly start_time: string;
  readonly end_time: string;
  readonly total: Counts;
  readonly months: readonly Month[];
  readonly by_namespace: readonly {
    readonly namespace_id: string;
    readonly namespace_path: string;
    readonly counts: Counts;
    readonly mounts: readonly { readonly mount_path: string; readonly counts: Counts }[];
  }[];
}

/** The engine's months are UTC's. */
export function monthName(time: string, year?: 'numeric'): string {
  return new Date(time).toLocaleDateString(undefined, { month: 'short', year, timeZone: 'UTC' });
}

/** With no months, the engine chooses: its billing year so far. */
export function periodOf(months: string): { start_time?: string; end_time?: string } {
  if (months === '') return {};
  const now = new Date();
  const start = Date.UTC(now.getUTCFullYear(), now.getUTCMonth() - Number(months) + 1);
  return { start_time: new Date(start).toISOString(), end_time: now.toISOString() };
}

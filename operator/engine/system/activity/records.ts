/**
 * Each month has a log, with one sighting for each client that was active in it. A sighting names
 * the month of the one before, so a client is new in a period exactly when that month lies before
 * the period. Tallies count sightings by that month, so a report never reads a sighting.
 *
 * All of it lies outside the namespaces, because their history outlives them.
 */
import type { Mount, Namespace } from '../../sdk/context.js';
import { defineTable } from '../../storage/table.js';
import type { Month } from './months.js';

export type ClientType = 'entity' | 'non-entity-token' | 'secret-sync' | 'pki-acme';

export interface Log {
  readonly month: Month;
  /** Never used again, so a month that was discarded can begin anew while it is being removed. */
  readonly id: number;
}

export interface ActivityState {
  readonly enabled: 'default' | 'enable' | 'disable';
  readonly retentionMonths: number;
  /** When set, a report covers this many months by default, and not the billing year. */
  readonly reportMonths?: number;
  /** The first month of one billing year. */
  readonly billingStart?: Month;
  /** Oldest first. A log that is not here does not count, though its records may remain. */
  readonly logs: readonly Log[];
  readonly nextLogId: number;
}

export type Strings = Readonly<Record<string, string>>;

/** What was known of a client when it was first seen in a month. What is empty is left out. */
export interface Details {
  readonly tokenCreatedAt?: number;
  readonly policies?: readonly string[];
  readonly entityName?: string;
  readonly entityMetadata?: Strings;
  readonly aliasName?: string;
  readonly aliasIsLocal?: boolean;
  readonly aliasMetadata?: Strings;
  readonly aliasCustomMetadata?: Strings;
  readonly groupIds?: readonly string[];
}

export interface Sighting extends Details {
  readonly id: string;
  readonly type: ClientType;
  readonly mountId: string;
  readonly at: number;
  readonly previous: Month;
}

export interface Tally {
  readonly namespace: Namespace;
  readonly mount: Pick<Mount, 'id' | 'type' | 'accessor'>;
  /** The number of sightings, by their type and then by their `previous`. */
  readonly counts: Readonly<Partial<Record<ClientType, Readonly<Record<Month, number>>>>>;
}

/** One record, with an empty name. */
export const states = defineTable<ActivityState>({ prefix: 'activity/ledger', format: 1 });

/** Named `<log id>/<namespace id>/<client's name>`. */
export const sightings = defineTable<Sighting>({ prefix: 'activity/sightings/', format: 1 });

/** Named `<log id>/<namespace id>/<mount id>`. */
export const tallies = defineTable<Tally>({ prefix: 'activity/tallies/', format: 1 });

/** Named by a log's id: how many sightings it has. */
export const sizes = defineTable<number>({ prefix: 'activity/sizes/', format: 1 });

/** By a client's name: the ids of the logs that have a sighting of it. */
export const histories = defineTable<readonly number[]>({ prefix: 'activity/clients/', format: 1 });

/** Bounds what clients can make the engine store. */
export const MAX_CLIENTS_PER_MONTH = 656_000;

export function folderOf(log: Log, namespace: Pick<Namespace, 'id'>): string {
  return `${log.id}/${namespace.id}/`;
}

/**
 * A store that is full takes no commit at all, since even a deletion writes `head`. So the last part
 * of its quota is a reserve, and the less a kind of commit is needed, the sooner it stops.
 */
import type { Space } from './store.js';

export type Purpose =
  | 'ordinary'
  /** What clients need in order to go on reading: logins, renewals, marks of use. */
  | 'access'
  /** What the replicas and their administrators need, which no tenant may crowd out. */
  | 'upkeep'
  /** Deletions and revocations, which only the store itself refuses. */
  | 'removal';

export type Limited = Exclude<Purpose, 'removal'>;

/** The share of the reserve that each leaves to those after it. */
const LEAVES: Readonly<Record<Limited, number>> = { ordinary: 1, access: 0.5, upkeep: 0.25 };
const LIMITED = Object.keys(LEAVES) as Limited[];

/** One commit can copy pages that hold several of the largest records. */
const SMALLEST_RESERVE = 32 * 2 ** 20;
/** Use wavers as pages are copied and freed. This share of the reserve keeps the answer steady. */
const HYSTERESIS = 0.2;

function reserveOf({ quota }: Space): number {
  return Math.max(0.2 * quota, Math.min(0.4 * quota, SMALLEST_RESERVE));
}

export function limitOf(space: Space, purpose: Limited): number {
  return Math.floor(space.quota - LEAVES[purpose] * reserveOf(space));
}

/**
 * The quota is on the file, which shrinks only when it is defragmented. Its free pages are used
 * again, but a large record needs them in a row, so they count as half taken.
 */
export function takenOf({ fileBytes, usedBytes }: Space): number {
  return Math.ceil((fileBytes + usedBytes) / 2);
}

export function refusedAt(space: Space, before: readonly Limited[]): Limited[] {
  return LIMITED.filter((purpose) => {
    const margin = before.includes(purpose) ? HYSTERESIS * reserveOf(space) : 0;
    return takenOf(space) >= limitOf(space, purpose) - margin;
  });
}

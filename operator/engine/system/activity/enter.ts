/** Enters visits in a month's log. Entering a client again changes nothing and writes nothing. */
import type { Scope } from '../../core/scope.js';
import type { Storage } from '../../storage/table.js';
import { type Month, NEVER } from './months.js';
import {
  folderOf,
  histories,
  type ActivityState,
  type Log,
  MAX_CLIENTS_PER_MONTH,
  type Sighting,
  sightings,
  sizes,
  tallies,
} from './records.js';
import { oldestRetained, openLog, readState } from './state.js';
import type { Visit } from './visit.js';

/** A visit takes three writes, or five if it comes late. */
export const VISITS_PER_COMMIT = 20;

/** Gives the state that it went by. */
export async function enter(
  scope: Scope,
  month: Month,
  visits: readonly Visit[],
): Promise<ActivityState> {
  const { root, now } = scope;
  const state = await readState(root);
  if (state.enabled === 'disable' || month < oldestRetained(state, now)) return state;
  const log = state.logs.find((open) => open.month === month) ?? openLog(scope, state, month);

  // Fetches them side by side. The loop must see its own writes, so it asks again.
  await Promise.all(visits.map(({ name }) => root.get(histories, name)));
  let size = (await root.get(sizes, String(log.id))) ?? 0;
  for (const visit of visits) {
    const history = await root.get(histories, visit.name);
    const past = state.logs.filter(({ id }) => history?.includes(id));
    if (past.includes(log) || size >= MAX_CLIENTS_PER_MONTH) continue;
    await insert(root, log, past, visit);
    root.put(sizes, String(log.id), ++size);
  }
  return state;
}

async function insert(root: Storage, log: Log, past: readonly Log[], visit: Visit): Promise<void> {
  const { name, namespace } = visit;
  const previous = past.findLast(({ month }) => month < log.month)?.month ?? NEVER;
  const sighting = { ...visit.sighting, previous };
  root.put(histories, name, [...past.map(({ id }) => id), log.id]);
  root.put(sightings, folderOf(log, namespace) + name, sighting);
  await addToTally(root, log, visit, sighting, 1);

  // A replica whose clock is behind, or that could not write, enters a month after the next one.
  const next = past.find(({ month }) => month > log.month);
  const later = next && (await root.get(sightings, folderOf(next, namespace) + name));
  if (!later) return;
  const relinked = { ...later, previous: log.month };
  root.put(sightings, folderOf(next, namespace) + name, relinked);
  await addToTally(root, next, visit, later, -1);
  await addToTally(root, next, visit, relinked, 1);
}

async function addToTally(
  root: Storage,
  log: Log,
  { namespace, mount }: Visit,
  { type, previous, mountId }: Sighting,
  change: number,
): Promise<void> {
  const name = folderOf(log, namespace) + mountId;
  const tally = (await root.get(tallies, name)) ?? { namespace, mount, counts: {} };
  const ofType = tally.counts[type] ?? {};
  const counts = {
    ...tally.counts,
    [type]: { ...ofType, [previous]: (ofType[previous] ?? 0) + change },
  };
  root.put(tallies, name, { ...tally, counts });
}

/**
 * When each superseded version last decrypted or verified something, on any replica.
 *
 * Before such an answer leaves, storage holds a mark at or after its time. Marks run ahead of the
 * clock, so most answers find one already there. The latest version needs none: it counts as in use
 * until its successor is made.
 */
import { ApiError } from '../../../../common/api/error.js';
import { MINUTE, SECOND } from '../../../../common/duration.js';
import { rfc3339, sleep } from '../../../../common/time.js';
import type { MountContext, RequestContext } from '../../backend/context.js';
import { derivedFrom, type Storage } from '../../storage/table.js';
import { firstVersion, versionOf, versionsFrom } from './keyring.js';
import { type Key, keys, probes, SINGLE, usage, type Version } from './records.js';

const SHORTEST_LEAD = SECOND;
const LONGEST_LEAD = MINUTE;
const RETRY_PAUSE = 200;
/** Long enough for several retries of a refused mark. */
const SETTLING_TIME = SECOND;

/** How far a mark runs ahead: 1% of the time for which the version has been an old one. */
function leadOfMark(supersededFor: number): number {
  return Math.round(Math.min(Math.max(supersededFor / 100, SHORTEST_LEAD), LONGEST_LEAD));
}

/** What this replica knows of one version's mark. Marks only rise, so `stored` is never too high. */
interface Tracker {
  stored: number;
  lastUse: number;
  writing?: Promise<void>;
  /** Storage refused the mark, and a timer is offering it again. */
  retrying: boolean;
}

const trackerOf = derivedFrom<Version, Tracker>(() => ({ stored: 0, lastUse: 0, retrying: false }));

/** Call this before answering with what `number` decrypted or verified. It fails no request. */
export async function noteUse(context: RequestContext, key: Key, number: number): Promise<void> {
  if (number === key.latestVersion) return;
  const tracker = trackerOf(await versionOf(context.storage, key, number));
  const { now, aside } = context;
  tracker.lastUse = Math.max(tracker.lastUse, now);

  const write = async (): Promise<void> => {
    const use = tracker.lastUse;
    try {
      tracker.stored = await aside((own) => storeMark(own, key, number, use));
      tracker.retrying &&= tracker.stored < tracker.lastUse;
    } catch (error) {
      tracker.retrying = !(error instanceof ApiError);
      // The mount is gone, or the engine was sealed. No request will meet this tracker again.
      if (!tracker.retrying) tracker.stored = Infinity;
    }
    tracker.writing = undefined;
    if (tracker.retrying) setTimeout(() => void write(), RETRY_PAUSE).unref();
  };
  while (tracker.stored < now && !tracker.retrying) await (tracker.writing ??= write());
}

/** Gives the mark that storage holds afterwards, which is at least `use`. */
async function storeMark(
  { storage, now }: MountContext,
  { name, id }: Key,
  number: number,
  use: number,
): Promise<number> {
  const key = await storage.get(keys, name);
  if (key?.id !== id || number < firstVersion(key)) return Infinity;
  const marks = (await storage.get(usage, id)) ?? {};
  const known = marks[number] ?? 0;
  if (known >= use) return known;
  const successor = await versionOf(storage, key, number + 1);
  const mark = Math.max(now, use) + leadOfMark(now - successor.created);
  const kept = Object.entries(marks).filter(([at]) => Number(at) >= firstVersion(key));
  storage.put(usage, id, { ...Object.fromEntries(kept), [number]: mark });
  return mark;
}

/** For each version that can decrypt but is not the latest, a time after which it was not used. */
export async function lastUses(storage: Storage, key: Key): Promise<[number, time: number][]> {
  const marks = (await storage.get(usage, key.id)) ?? {};
  const successors = await versionsFrom(storage, key, key.minDecryptionVersion + 1);
  return successors.map(([next, { created }]) => {
    // The lead covers the commit that made the successor. A backup says nothing of earlier use.
    const unrecordedUntil = Math.max(created, key.restored?.time ?? 0) + SHORTEST_LEAD;
    return [next - 1, Math.max(unrecordedUntil, marks[next - 1] ?? 0)];
  });
}

/** Refuses unless no version below `first` was used for `period`, up to this transaction's commit. */
export async function requireQuiet(
  context: RequestContext,
  key: Key,
  first: number,
  period: number,
): Promise<void> {
  for (const [number, time] of await lastUses(context.storage, key)) {
    if (number < first && time > context.now - period) {
      throw new ApiError(
        409,
        `key version ${number} may have been in use until ${rfc3339(time)}, within the quiet period`,
      );
    }
  }
  // Storage may only just have come back, with replicas still holding marks that it refused. Prove
  // that it takes writes, then give them time: a mark that lands makes this transaction run again.
  await context.aside(({ storage, now }) => {
    storage.put(probes, SINGLE, { time: now });
    return Promise.resolve();
  });
  await sleep(SETTLING_TIME);
}

/**
 * When each superseded version was last used, on any replica: to decrypt or verify, or to make
 * something that will need it.
 *
 * Before such an answer leaves, storage holds a mark at or after its time. Marks run ahead of the
 * clock, so most answers find one already there. The latest version needs none: it counts as in use
 * until its successor is made.
 *
 * A full etcd must not stop decryption, so a mark that storage refuses is deferred. If its replica
 * dies first, every old version counts as in use until that death is noticed.
 */
import { ApiError } from '../../../../../common/api/error.js';
import { SECOND } from '../../../../../common/duration.js';
import { isInFuture, rfc3339 } from '../../../../../common/time.js';
import type { MountContext, RequestContext } from '../../../sdk/context.js';
import { derivedFrom } from '../../../sdk/storage.js';
import { creationOf, LONGEST_LEAD, noticeFuture, restoreTimeOf } from './future.js';
import { firstVersion, versionOf, versionsFrom } from './keyring.js';
import { type Key, keys, usage, type Version } from './records.js';

const SHORTEST_LEAD = SECOND;
const RETRY_PAUSE = 200;

/** How far a mark runs ahead: 1% of the time for which the version has been an old one. */
function leadOfMark(supersededFor: number): number {
  return Math.round(Math.min(Math.max(supersededFor / 100, SHORTEST_LEAD), LONGEST_LEAD));
}

/** What this replica knows of one version's mark. Marks only rise, until the key is redated. */
interface Tracker {
  stored: number;
  lastUse: number;
  writing?: Promise<void>;
  /** Storage refused the mark, and a timer is offering it again. */
  retrying: boolean;
  /** The redating of the key that `stored` is later than. */
  redated?: number;
}

const trackerOf = derivedFrom<Version, Tracker>(() => ({ stored: 0, lastUse: 0, retrying: false }));

/** Call this before answering with what version `number` opened or made. */
export async function noteUse(context: RequestContext, key: Key, number: number): Promise<void> {
  if (isInFuture(key.rotatedAt, context.now)) await noticeFuture(context, key);
  if (number >= key.latestVersion) return;
  const tracker = trackerOf(await versionOf(context.storage, key, number));
  const { now, autonomously } = context;
  if (tracker.redated !== key.redated?.time) {
    tracker.redated = key.redated?.time;
    tracker.stored = 0;
  }
  tracker.lastUse = isInFuture(tracker.lastUse, now) ? now : Math.max(tracker.lastUse, now);
  if (tracker.stored >= now) return;

  const replicas = context.replicas();
  const write = async (): Promise<void> => {
    const use = tracker.lastUse;
    let isSealed = false;
    try {
      const mark = await autonomously((own) => storeMark(own, key, number, use));
      // A mark that lies further ahead may be lowered at any moment.
      tracker.stored = mark === Infinity ? mark : Math.min(mark, use + LONGEST_LEAD);
      tracker.retrying &&= tracker.stored < tracker.lastUse;
    } catch (error) {
      const isUnmounted = error instanceof ApiError && error.status === 404;
      if (isUnmounted) tracker.stored = Infinity;
      tracker.retrying = !isUnmounted;
      isSealed = !isUnmounted && error instanceof ApiError;
    }
    tracker.writing = undefined;
    if (tracker.retrying) replicas.defer(tracker);
    else replicas.settle(tracker);
    if (tracker.retrying && !isSealed) setTimeout(() => void write(), RETRY_PAUSE).unref();
  };
  while (tracker.stored < now && !tracker.retrying) await (tracker.writing ??= write());
  if (tracker.stored < now && !(await replicas.mayDefer())) {
    throw new ApiError(503, 'storage cannot record the use of an old key version');
  }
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

/** Uses up to this time may have left no mark. Zero when none can be missing. */
export async function unrecordedUntil(context: RequestContext, key: Key): Promise<number> {
  const { restore } = await context.backups();
  // The next heartbeat corrects a loss that is dated in the future.
  const loss = await context.replicas().lastLoss();
  const lastLoss = isInFuture(loss, context.now) ? context.now : loss;
  const time = Math.max(key.restored?.time ?? 0, restoreTimeOf(key, restore), lastLoss);
  return time && time + SHORTEST_LEAD;
}

/** For each version that can decrypt but is not the latest, a time after which it was not used. */
export async function lastUses(
  context: RequestContext,
  key: Key,
): Promise<[number, time: number][]> {
  const { storage, now } = context;
  const marks = (await storage.get(usage, key.id)) ?? {};
  const unrecorded = await unrecordedUntil(context, key);
  const successors = await versionsFrom(storage, key, key.minDecryptionVersion + 1);
  // The lead covers the commit that made the successor.
  const uses = successors.map(([next, { created }]): [number, number] => [
    next - 1,
    Math.max(creationOf(key, next, created) + SHORTEST_LEAD, unrecorded, marks[next - 1] ?? 0),
  ]);
  const latest = uses.reduce((most, [, time]) => Math.max(most, time), key.rotatedAt);
  if (!isInFuture(Math.max(latest, unrecorded), now)) return uses;
  await noticeFuture(context, key);
  return uses.map(([number, time]) => [number, Math.min(time, now + LONGEST_LEAD)]);
}

/** Refuses unless no version below `first` was used for `period`, up to this transaction's commit. */
export async function requireQuiet(
  context: RequestContext,
  key: Key,
  first: number,
  period: number,
): Promise<void> {
  for (const [number, time] of await lastUses(context, key)) {
    if (number < first && time > context.now - period) {
      throw new ApiError(
        409,
        `key version ${number} may have been in use until ${rfc3339(time)}, within the quiet period`,
      );
    }
  }
  // A deferred mark that lands meanwhile, or a loss that is noticed, runs this transaction again.
  await context.replicas().rollCall();
}

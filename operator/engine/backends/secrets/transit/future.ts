/**
 * A wrong clock leaves times in the future, which would put off rotation and retirement until then.
 * All that is known of such an event is that it has happened, so it is dated to when it was noticed.
 * A quiet period therefore starts again, and is never cut short.
 */
import { MINUTE } from '../../../../../common/duration.js';
import { isInFuture } from '../../../../../common/time.js';
import type { BackupState, MountContext, RequestContext } from '../../../sdk/context.js';
import { derivedFrom } from '../../../sdk/storage.js';
import { announce, saveKey } from './keyring.js';
import { type Key, keys, preparedVersions, usage } from './records.js';

/** How far a mark of use may run ahead of the clock. */
export const LONGEST_LEAD = MINUTE;
const TRY_EVERY = MINUTE;

const lastTryOf = derivedFrom<Key, { time: number }>(() => ({ time: -Infinity }));

/** Versions are not rewritten: that would make them look as if no backup held them. */
export function creationOf({ redated }: Key, number: number, created: number): number {
  return redated && number <= redated.version ? Math.min(created, redated.time) : created;
}

export function restoreTimeOf({ redated }: Key, restore: BackupState['restore']): number {
  if (!restore) return 0;
  return redated?.restore === restore.id ? Math.min(restore.time, redated.time) : restore.time;
}

/** Gives the key unchanged while an older replica is live, which relies on marks that only rise. */
export async function redate(context: MountContext, before: Key): Promise<Key> {
  const { storage, now } = context;
  if (!(await storage.mayWrite(preparedVersions))) return before;
  const marks = Object.entries((await storage.get(usage, before.id)) ?? {});
  if (marks.some(([, mark]) => isInFuture(mark, now))) {
    // The lead covers uses that other replicas are answering under the old mark.
    const lowered = marks.map(
      ([number, mark]) => [number, Math.min(mark, now + LONGEST_LEAD)] as const,
    );
    storage.put(usage, before.id, Object.fromEntries(lowered));
  }
  const { restored, latestVersion: version } = before;
  const key: Key = {
    ...before,
    rotatedAt: Math.min(before.rotatedAt, now),
    restored: restored && { ...restored, time: Math.min(restored.time, now) },
    redated: { time: now, version, restore: (await context.backups()).restore?.id },
  };
  announce(context, 'config', 'redate', key);
  return saveKey(context, before, key);
}

/** In a commit of its own, since the request may be refused. A failure is left for a later one. */
export async function noticeFuture(context: RequestContext, key: Key): Promise<void> {
  const lastTry = lastTryOf(key);
  if (Math.abs(context.now - lastTry.time) < TRY_EVERY) return;
  lastTry.time = context.now;
  await context
    .autonomously(async (own) => {
      const current = await own.storage.get(keys, key.name);
      if (current?.id === key.id && current.redated?.time === key.redated?.time)
        await redate(own, current);
    })
    .catch(() => undefined);
}

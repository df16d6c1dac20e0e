/**
 * Adding a version to a key.
 *
 * Where backups are declared, a scheduled rotation has two steps. It prepares the material, which
 * encrypts nothing, and activates it once a finished backup holds it. A prepared version already
 * decrypts and is never thrown away: after a restore it may be what the data is encrypted with.
 */
import { ApiError } from '../../../../../common/api/error.js';
import { HOUR, MINUTE } from '../../../../../common/duration.js';
import { isInFuture } from '../../../../../common/time.js';
import type { BackupState, MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import type { Storage } from '../../../sdk/storage.js';
import { generateMaterial } from './crypto/material.js';
import { redate, restoreTimeOf } from './future.js';
import { KEY_TYPES } from './key-types.js';
import {
  announce,
  autoRotation,
  firstVersion,
  pageName,
  preparedVersion,
  putVersion,
  saveKey,
  versionOf,
} from './keyring.js';
import {
  type Key,
  keys,
  lostVersions,
  type Material,
  MAX_VERSIONS,
  pages,
  preparedVersions,
  type Version,
} from './records.js';

/** Time for the controllers to find out whether a restore has lost versions. */
const PAUSE_AFTER_RESTORE = HOUR;

/** Takes effect at once, and with material that no backup holds, as a leak needs. */
export async function addVersion(
  context: MountContext,
  key: Key,
  imported?: Material,
): Promise<Key> {
  const prepared = await preparedVersion(context.storage, key);
  const before = prepared ? await activate(context, key, { ...prepared, isSkipped: true }) : key;
  await requireFreeNumber(context.storage, before);
  const started = performance.now();
  const material = imported ?? (await generateMaterial(context, before.type, before.keySize));
  // An RSA key takes seconds to find, and its predecessor is in unrecorded use all that time.
  const isRsa = KEY_TYPES[before.type].family === 'rsa';
  const created = context.now + (isRsa ? Math.ceil(performance.now() - started) : 0);
  return append(context, before, { ...material, created }, imported !== undefined);
}

/** Takes the next step that it can. Gives the key unchanged while it waits. */
export async function rotateAfterBackup(context: MountContext, key: Key): Promise<Key> {
  const { storage, now } = context;
  const backups = await context.backups();
  const prepared = await preparedVersion(storage, key);
  if (prepared) {
    const isHeld = (await storage.revisionOf(preparedVersions, key.id)) <= backups.revision;
    return isHeld || !backups.isDeclared
      ? activate(context, key, { ...prepared, wasBackedUp: isHeld })
      : key;
  }
  if (!backups.isDeclared) return addVersion(context, key);
  await requireFreeNumber(storage, key);
  // An older replica would give the same number to other material.
  if (await storage.mayWrite(preparedVersions)) {
    const material = await generateMaterial(context, key.type, key.keySize);
    const number = key.latestVersion + 1;
    storage.put(preparedVersions, key.id, { number, version: { ...material, created: now } });
  }
  return key;
}

/** The job of `auto_rotate_period`. */
export async function rotateIfDue(context: MountContext, name: string): Promise<void> {
  const { storage, now } = context;
  const key = await storage.get(keys, name);
  const due = autoRotation(key);
  if (!key || !due || due.at > now) return;
  const restore = await restoreSinceRotation(context, key);
  const restoredAt = restoreTimeOf(key, restore);
  if (isInFuture(restoredAt, now)) await redate(context, key);
  const mayBeLost =
    (restore !== undefined && now < restoredAt + PAUSE_AFTER_RESTORE) ||
    (await lostVersion(storage, key)) !== undefined;
  if (mayBeLost || (await rotateAfterBackup(context, key)) === key) {
    context.schedule({ ...due, at: now + MINUTE });
  }
}

/** Whether a finished backup holds the latest version. */
export async function isBackedUp(
  storage: Storage,
  key: Key,
  backups: BackupState,
): Promise<boolean> {
  const latest = await versionOf(storage, key, key.latestVersion);
  const written = await storage.revisionOf(pages, pageName(key, key.latestVersion));
  return latest.wasBackedUp === true || written <= backups.revision;
}

/** The restore that the key's latest version came out of, if it did. Later ones may have existed. */
export async function restoreSinceRotation(
  { storage, backups }: MountContext,
  key: Key,
): Promise<BackupState['restore']> {
  const { restore } = await backups();
  const written = await storage.revisionOf(pages, pageName(key, key.latestVersion));
  return restore && written <= restore.revision ? restore : undefined;
}

/** The highest version that is known to have existed, and that the key lacks. */
export async function lostVersion(storage: Storage, key: Key): Promise<number | undefined> {
  const highest = Math.max(0, ...Object.values((await storage.get(lostVersions, key.id)) ?? {}));
  const held = key.latestVersion + ((await preparedVersion(storage, key)) ? 1 : 0);
  return highest > held ? highest : undefined;
}

async function requireFreeNumber(storage: Storage, key: Key): Promise<void> {
  const next = key.latestVersion + 1;
  if (next - firstVersion(key) >= MAX_VERSIONS) {
    throw badRequest(`a key can hold at most ${MAX_VERSIONS} versions; trim the oldest first`);
  }
  const lost = await lostVersion(storage, key);
  if (lost === undefined) return;
  throw new ApiError(
    412,
    `key ${key.name} once reached version ${lost}, which is lost, so version ${next} would name ` +
      'two different keys. Restore a later backup, or rotate with reuse_lost_version=true',
  );
}

function activate(context: MountContext, key: Key, prepared: Version): Promise<Key> {
  context.storage.delete(preparedVersions, key.id);
  const version = { ...prepared, created: context.now, prepared: prepared.created };
  return append(context, key, version, false);
}

async function append(
  context: MountContext,
  before: Key,
  version: Version,
  isImported: boolean,
): Promise<Key> {
  const key = {
    ...before,
    latestVersion: before.latestVersion + 1,
    rotatedAt: version.created,
    imported: isImported ? before.imported : undefined,
  };
  await putVersion(context.storage, key, [key.latestVersion, version]);
  announce(context, 'rotate', isImported ? 'import_version' : 'rotate', key);
  return saveKey(context, before, key);
}

/** Reads and writes keys and their versions. */
import { randomUUID } from 'node:crypto';
import type { Job, MountContext } from '../../backend/context.js';
import { badRequest } from '../../backend/errors.js';
import type { Storage } from '../../storage/table.js';
import { generateMaterial } from './crypto/material.js';
import { KEY_TYPES } from './key-types.js';
import {
  type Key,
  keys,
  type KeySettings,
  type Material,
  MAX_VERSIONS,
  pages,
  usage,
  type Version,
  VERSIONS_PER_PAGE,
} from './records.js';

export type Numbered = readonly [number: number, version: Version];

export async function requireKey(storage: Storage, name: string, absent: string): Promise<Key> {
  const key = await storage.get(keys, name);
  if (!key) throw badRequest(absent);
  return key;
}

export function firstVersion(key: Pick<Key, 'minAvailableVersion'>): number {
  return Math.max(key.minAvailableVersion, 1);
}

export function pageName(key: Key, version: number): string {
  return `${key.id}/${Math.floor(version / VERSIONS_PER_PAGE)}`;
}

/** The caller has checked that the key has this version. */
export async function versionOf(storage: Storage, key: Key, number: number): Promise<Version> {
  const version = (await storage.get(pages, pageName(key, number)))?.[number];
  if (!version) throw new Error(`version ${number} of key ${key.name} is missing from storage`);
  return version;
}

export async function versionsFrom(storage: Storage, key: Key, first: number): Promise<Numbered[]> {
  const versions: Numbered[] = [];
  for (let number = first; number <= key.latestVersion; number++) {
    versions.push([number, await versionOf(storage, key, number)]);
  }
  return versions;
}

export async function putVersion(storage: Storage, key: Key, entry: Numbered): Promise<void> {
  const [number, version] = entry;
  const name = pageName(key, number);
  storage.put(pages, name, { ...(await storage.get(pages, name)), [number]: version });
}

/** Destroys the material of every version below `first`. */
export async function trimVersions(storage: Storage, key: Key, first: number): Promise<void> {
  const boundary = pageName(key, first);
  for (let at = firstVersion(key); pageName(key, at) !== boundary; at += VERSIONS_PER_PAGE) {
    storage.delete(pages, pageName(key, at));
  }
  const entries = Object.entries((await storage.get(pages, boundary)) ?? {});
  storage.put(pages, boundary, Object.fromEntries(entries.filter(([at]) => Number(at) >= first)));
}

export function mayRotate(key: KeySettings): boolean {
  return key.imported?.allowRotation !== false;
}

export function autoRotation(key: Key | undefined): Job | undefined {
  if (!key || key.autoRotatePeriod === 0 || !mayRotate(key)) return undefined;
  return { name: 'rotate', argument: key.name, at: key.rotatedAt + key.autoRotatePeriod };
}

/** Keeps exactly one job for a key that rotates by itself. */
export function saveKey(context: MountContext, before: Key | undefined, key: Key): Key {
  const [stale, due] = [autoRotation(before), autoRotation(key)];
  if (stale?.at !== due?.at) {
    if (stale) context.unschedule(stale);
    if (due) context.schedule(due);
  }
  context.storage.put(keys, key.name, key);
  return key;
}

export function discardVersions(storage: Storage, id: string): void {
  storage.discard(pages, `${id}/`);
  storage.delete(usage, id);
}

export function deleteKey(context: MountContext, key: Key): void {
  const job = autoRotation(key);
  if (job) context.unschedule(job);
  context.storage.delete(keys, key.name);
  discardVersions(context.storage, key.id);
  announce(context, 'delete', 'delete', key);
}

/** Generates the first version, unless its material is given. */
export async function createKey(
  context: MountContext,
  settings: KeySettings,
  imported?: Material,
): Promise<Key> {
  const material = imported ?? (await generateMaterial(settings.type, settings.keySize));
  const key: Key = {
    ...settings,
    id: randomUUID(),
    latestVersion: 1,
    rotatedAt: context.now,
    minDecryptionVersion: 1,
    minEncryptionVersion: 0,
    minAvailableVersion: 0,
    deletionAllowed: false,
  };
  context.storage.put(pages, pageName(key, 1), { 1: { ...material, created: context.now } });
  announce(context, 'create', imported ? 'import' : 'create', key);
  return saveKey(context, undefined, key);
}

/** Generates the next version, unless its material is given. */
export async function addVersion(
  context: MountContext,
  before: Key,
  imported?: Material,
): Promise<Key> {
  const latestVersion = before.latestVersion + 1;
  if (latestVersion - firstVersion(before) >= MAX_VERSIONS) {
    throw badRequest(`a key can hold at most ${MAX_VERSIONS} versions; trim the oldest first`);
  }
  const started = performance.now();
  const material = imported ?? (await generateMaterial(before.type, before.keySize));
  // An RSA key takes seconds to find, and its predecessor is in unrecorded use all that time.
  const isRsa = KEY_TYPES[before.type].family === 'rsa';
  const created = context.now + (isRsa ? Math.ceil(performance.now() - started) : 0);
  const key = {
    ...before,
    latestVersion,
    rotatedAt: created,
    imported: imported && before.imported,
  };
  await putVersion(context.storage, key, [latestVersion, { ...material, created }]);
  announce(context, 'rotate', imported ? 'import_version' : 'rotate', key);
  return saveKey(context, before, key);
}

export function announce(
  context: MountContext,
  event: 'create' | 'rotate' | 'config' | 'delete',
  operation: string,
  key: Key,
): void {
  context.emit(`transit/${event}`, {
    path: `keys/${key.name}`,
    name: key.name,
    operation,
    modified: 'true',
    latest_version: String(key.latestVersion),
    min_decryption_version: String(key.minDecryptionVersion),
  });
}

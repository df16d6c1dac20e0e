/** Reads and writes keys and their versions. */
import { randomUUID } from 'node:crypto';
import type { Job, MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import type { Storage } from '../../../sdk/storage.js';
import { generateMaterial } from './crypto/material.js';
import {
  type Key,
  keys,
  type KeySettings,
  lostVersions,
  type Material,
  pages,
  preparedVersions,
  refusals,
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

/** The version after the latest, if its material has been made. */
export async function preparedVersion(storage: Storage, key: Key): Promise<Version | undefined> {
  const prepared = await storage.get(preparedVersions, key.id);
  return prepared?.number === key.latestVersion + 1 ? prepared.version : undefined;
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
  for (const table of [usage, preparedVersions, lostVersions, refusals]) storage.delete(table, id);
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
  const material = imported ?? (await generateMaterial(context, settings.type, settings.keySize));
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

export function announce(
  context: MountContext,
  event: 'create' | 'rotate' | 'config' | 'delete' | 'refuse',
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

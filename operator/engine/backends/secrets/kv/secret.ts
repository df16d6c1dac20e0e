/** A secret's settings and the state of its versions, and every decision about them. No values. */
import { badRequest } from '../../../sdk/errors.js';

/** Set on the mount, and on each secret. Zero and false leave the choice to the other. */
export interface Settings {
  readonly maxVersions: number;
  readonly casRequired: boolean;
  /** Milliseconds. Below zero on the mount, it turns timed deletion off for every secret. */
  readonly deleteVersionAfter: number;
}

/**
 * A tuple, because each write stores all of them again. A deletion time of zero means none.
 * `valueless` marks one that was imported while it was deleted, when its value could not be read.
 */
export type Version = readonly [
  created: number,
  deletion: number,
  destroyed: boolean,
  valueless?: true,
];

export interface Secret extends Settings {
  /** Random. Values lie under it, so a new secret at an old path never meets the old values. */
  readonly id: string;
  readonly created: number;
  readonly updated: number;
  readonly customMetadata: Readonly<Record<string, string>>;
  /** Zero until the first write. */
  readonly current: number;
  /** As the API reports it: zero until the secret first has all the versions that it may keep. */
  readonly oldest: number;
  /** Consecutive, and ending with `current`. */
  readonly versions: readonly Version[];
}

export const NO_SETTINGS: Settings = { maxVersions: 0, casRequired: false, deleteVersionAfter: 0 };

const DEFAULT_MAX_VERSIONS = 10;

/** So that a secret's record and its largest value always fit in one commit. */
export const MAX_KEPT_VERSIONS = 8000;

export function newSecret(id: string, now: number): Secret {
  return {
    ...NO_SETTINGS,
    id,
    created: now,
    updated: now,
    customMetadata: {},
    current: 0,
    oldest: 0,
    versions: [],
  };
}

/** The number of `versions[0]`. */
export function firstKept(secret: Secret): number {
  return secret.current - secret.versions.length + 1;
}

export function versionOf(secret: Secret, number: number): Version | undefined {
  return secret.versions[number - firstKept(secret)];
}

export function isReadable([, deletion, destroyed, valueless]: Version, now: number): boolean {
  return !destroyed && !valueless && (deletion === 0 || deletion > now);
}

/** The numbers of the versions that still have a value, among the first `count` that are kept. */
export function storedVersions(secret: Secret, count = secret.versions.length): number[] {
  const first = firstKept(secret);
  return secret.versions
    .slice(0, count)
    .flatMap(([, , destroyed], index) => (destroyed ? [] : [first + index]));
}

export function checkCas(secret: Secret, mount: Settings, cas: number | undefined): void {
  if (cas === undefined) {
    if (secret.casRequired || mount.casRequired) {
      throw badRequest('check-and-set parameter required for this call');
    }
  } else if (cas !== secret.current) {
    throw badRequest('check-and-set parameter did not match the current version');
  }
}

/** For a version that becomes readable now. The shorter of the two settings holds. */
export function deletionTime(secret: Settings, mount: Settings, now: number): number {
  if (mount.deleteVersionAfter < 0) return 0;
  const after = Math.min(
    secret.deleteVersionAfter || Infinity,
    mount.deleteVersionAfter || Infinity,
  );
  return after === Infinity ? 0 : now + after;
}

export function checkKept(versions: readonly Version[]): void {
  if (versions.length <= MAX_KEPT_VERSIONS) return;
  throw badRequest(
    `a secret can keep at most ${MAX_KEPT_VERSIONS} versions: lower its max_versions`,
  );
}

export interface Addition {
  readonly secret: Secret;
  readonly version: Version;
  /** The versions whose values must now leave the store. */
  readonly pruned: readonly number[];
}

export function addVersion(before: Secret, mount: Settings, now: number): Addition {
  const keep = before.maxVersions || mount.maxVersions || DEFAULT_MAX_VERSIONS;
  const excess = Math.max(before.versions.length + 1 - keep, 0);
  const version: Version = [now, deletionTime(before, mount, now), false];
  const versions = [...before.versions.slice(excess), version];
  checkKept(versions);
  const oldest = versions.length === keep ? firstKept(before) + excess : before.oldest;
  return {
    secret: { ...before, updated: now, current: before.current + 1, oldest, versions },
    version,
    pruned: storedVersions(before, excess),
  };
}

/**
 * Applies `change` to each of those versions that is kept and not destroyed. It answers undefined
 * to leave a version as it is.
 */
export function changeVersions(
  before: Secret,
  numbers: readonly number[],
  change: (version: Version) => Version | undefined,
): { secret: Secret; changed: number[] } {
  const first = firstKept(before);
  const chosen = new Set(numbers);
  const changed: number[] = [];
  const versions = before.versions.map((version, index) => {
    const [, , destroyed] = version;
    const after = chosen.has(first + index) && !destroyed ? change(version) : undefined;
    if (after) changed.push(first + index);
    return after ?? version;
  });
  return { secret: { ...before, versions }, changed };
}

/** Compares a TransitKey with the key in the engine. */
import { SECOND } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import { rfc3339 } from '../../../common/time.js';
import type { SpecOf, StatusOf } from '../../../crds/index.js';

type Spec = SpecOf<'TransitKey'>;
type Status = StatusOf<'TransitKey'>;

export interface EngineKey {
  readonly type: string;
  readonly derived: boolean;
  readonly convergent_encryption?: boolean;
  readonly exportable: boolean;
  readonly allow_plaintext_backup: boolean;
  readonly latest_version: number;
  readonly min_decryption_version: number;
  readonly min_encryption_version: number;
  /** Seconds since 1970 for a symmetric key. Retired versions are left out. */
  readonly keys?: Readonly<Record<string, number | { readonly creation_time: string }>>;
  /** When the material was made, for versions that were prepared ahead. It may include the next. */
  readonly prepared_keys?: Readonly<Record<string, number>>;
}

/** It tells one material from another under the same number, and is the same after a restore. */
export function versionTime(key: EngineKey, version: number): string | undefined {
  const entry = key.prepared_keys?.[version] ?? key.keys?.[version];
  if (entry === undefined) return undefined;
  return rfc3339(typeof entry === 'number' ? entry * SECOND : Date.parse(entry.creation_time));
}

/** Says what is missing, if the engine no longer has the version that status last saw. */
export function findLoss(status: Status, key: EngineKey | undefined): string | undefined {
  const { latestVersion, latestVersionTime } = status;
  if (latestVersion === undefined) return undefined;
  if (!key) return `The engine no longer has this key, which had reached version ${latestVersion}.`;
  if (key.latest_version < latestVersion && key.prepared_keys?.[latestVersion] === undefined) {
    return `This key had reached version ${latestVersion}, and the engine has only ${key.latest_version}.`;
  }
  const time = versionTime(key, latestVersion);
  return time && latestVersionTime && time !== latestVersionTime
    ? `The engine has another key under this name: its version ${latestVersion} was made at ${time}.`
    : undefined;
}

/** The settings of the engine's key that the spec contradicts and that nothing can change. */
export function findMismatches(spec: Spec, key: EngineKey): string[] {
  const fixed = {
    type: key.type,
    derived: key.derived,
    convergentEncryption: key.convergent_encryption ?? false,
    ...(key.exportable && { exportable: true }),
    ...(key.allow_plaintext_backup && { allowPlaintextBackup: true }),
  };
  return Object.entries(fixed)
    .filter(([field, value]) => spec[field as keyof Spec] !== value)
    .map(([field, value]) => `${field}: ${String(value)}`);
}

/** What to write to the key's config. Empty when nothing differs. */
export function configChanges(spec: Spec, status: Status, key: EngineKey): JsonObject {
  const { minDecryptionVersion: oldest } = spec;
  // The field is a floor, since a rotation retires further. Only an edit of it brings versions back.
  const edited =
    status.latestVersion !== undefined &&
    oldest !== undefined &&
    oldest < (status.appliedMinDecryptionVersion ?? Infinity);
  const movesOldest =
    oldest !== undefined &&
    (edited ? oldest !== key.min_decryption_version : oldest > key.min_decryption_version);
  // The engine lets no version encrypt that does not decrypt.
  const minEncryptionVersion =
    spec.minEncryptionVersion &&
    Math.max(spec.minEncryptionVersion, movesOldest ? oldest : key.min_decryption_version);
  return {
    ...(spec.exportable && !key.exportable && { exportable: true }),
    ...(spec.allowPlaintextBackup &&
      !key.allow_plaintext_backup && { allow_plaintext_backup: true }),
    ...(movesOldest && { min_decryption_version: oldest }),
    ...(minEncryptionVersion !== undefined &&
      minEncryptionVersion !== key.min_encryption_version && {
        min_encryption_version: minEncryptionVersion,
      }),
  };
}

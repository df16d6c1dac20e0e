/** Everything that transit stores. Times are milliseconds since 1970, and bytes are base64. */
import { defineTable } from '../../../sdk/storage.js';
import type { KeyTypeName } from './key-types.js';

export type Kdf = 'hkdf_sha256' | 'hmac-sha256-counter';

/** When a key was copied, and its latest version then. */
export interface Copy {
  readonly time: number;
  readonly version: number;
}

/** What is chosen when a key is made. */
export interface KeySettings {
  readonly name: string;
  readonly type: KeyTypeName;
  /** Bytes. Only for the type `hmac`. */
  readonly keySize?: number;
  /** Present on a derived key. */
  readonly kdf?: Kdf;
  readonly convergent: boolean;
  readonly exportable: boolean;
  readonly allowPlaintextBackup: boolean;
  /** Zero for never. */
  readonly autoRotatePeriod: number;
  /** Present until a version is generated here. */
  readonly imported?: { readonly allowRotation: boolean };
}

export interface Key extends KeySettings {
  /** Random. Versions and usage lie under it, so a new key of the same name inherits neither. */
  readonly id: string;
  readonly latestVersion: number;
  /** When the latest version was made. */
  readonly rotatedAt: number;
  readonly minDecryptionVersion: number;
  /** These two are zero until they are set. */
  readonly minEncryptionVersion: number;
  readonly minAvailableVersion: number;
  readonly deletionAllowed: boolean;
  readonly backedUp?: Copy;
  readonly restored?: Copy;
  /**
   * When a time in the future was last found among the key's. The versions up to `version` were
   * made before then, and so was the restore of the store with that id, whatever they say.
   */
  readonly redated?: Copy & { readonly restore?: string };
}

export interface Material {
  readonly hmacKey: string;
  /**
   * A symmetric key; an Ed25519 seed followed by its public key; or PKCS #8. Absent for the type
   * `hmac`, and where only a public key was imported.
   */
  readonly secret?: string;
  /** The bare bytes for Ed25519, and PEM for ECDSA and RSA. */
  readonly publicKey?: string;
}

export interface Version extends Material {
  /** When it began to encrypt. */
  readonly created: number;
  /** When its material was made, if that was earlier. Unlike `created`, a restore keeps this. */
  readonly prepared?: number;
  /** A backup held its material before it began to encrypt. */
  readonly wasBackedUp?: boolean;
  /** It was prepared, and a later version overtook it. */
  readonly isSkipped?: boolean;
}

export interface Refusal {
  readonly version: number;
  readonly caller: string;
  readonly time: number;
}

export type ByVersion<T> = Readonly<Record<number, T>>;

/** Part of the stored format. A page of RSA-4096 versions is about 820 kB. */
export const VERSIONS_PER_PAGE = 200;

/** Of one key, after trimming. One commit can still read all their pages. */
export const MAX_VERSIONS = 16_000;

export const keys = defineTable<Key>({ prefix: 'keys/', format: 1 });

/** Named `<key id>/<page number>`. */
export const pages = defineTable<ByVersion<Version>>({ prefix: 'versions/', format: 1 });

/** Named by key id. For each superseded version, a time after which it has not been used. */
export const usage = defineTable<ByVersion<number>>({ prefix: 'usage/', format: 1 });

/** Named by key id. The version that a scheduled rotation will activate once a backup holds it. */
export const preparedVersions = defineTable<{ readonly number: number; readonly version: Version }>(
  {
    prefix: 'prepared/',
    format: 2,
  },
);

/** Named by key id. For each witness, the highest version that it has seen and the key lacks. */
export const lostVersions = defineTable<Readonly<Record<string, number>>>({
  prefix: 'lost/',
  format: 1,
});

/** Named by key id. The last call that each retired version had to refuse. */
export const refusals = defineTable<readonly Refusal[]>({ prefix: 'refusals/', format: 1 });

/** These have one record each, named SINGLE. */
export const settings = defineTable<{ readonly disableUpsert: boolean }>({
  prefix: 'settings/',
  format: 1,
});
export const wrappingKeys = defineTable<Material>({ prefix: 'wrapping/', format: 1 });

export const SINGLE = 'current';

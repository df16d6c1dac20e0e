/** Reads a backup. What could not be used exactly as its maker used it is refused whole. */
import { randomUUID } from 'node:crypto';
import type { z } from 'zod';
import { SECOND } from '../../../../../../common/duration.js';
import { messageOf } from '../../../../../../common/errors.js';
import { INPUT_LIMITS, type Json, measureJson } from '../../../../../../common/json.js';
import { decodeBase64 } from '../../../../sdk/base64.js';
import { badRequest } from '../../../../sdk/errors.js';
import { mapWithPauses } from '../../../../sdk/pauses.js';
import { isKeyTypeName, KEY_TYPES, MIN_HMAC_KEY } from '../key-types.js';
import { firstVersion, type Numbered } from '../keyring.js';
import { type Key, MAX_VERSIONS, type Version } from '../records.js';
import { autoRotatePeriod, checkMinimums, checkSettings } from '../rules.js';
import { CONVERGENT_SCHEME, KDF_CODES, NANOSECONDS } from './format.js';
import { materialFrom } from './material.js';
import { backupSchema, type Entry, entrySchema, type Policy } from './schema.js';

export interface Backup {
  /** With a new id. */
  readonly key: Key;
  readonly versions: readonly Numbered[];
  readonly hadCertificates: boolean;
}

/** Names the member at fault, and never its value. */
function checked<T>(schema: z.ZodType<T>, value: unknown): T {
  const result = schema.safeParse(value);
  if (result.success) return result.data;
  const path = result.error.issues[0]?.path.join('.') ?? '';
  throw new Error(`${path || 'its content'} is missing, malformed or not supported`);
}

function keyFrom(policy: Policy): Omit<Key, 'rotatedAt'> {
  const type = Object.keys(KEY_TYPES)
    .filter(isKeyTypeName)
    .find((name) => KEY_TYPES[name].backupCode === policy.type);
  if (!type) throw new Error(`its key type (number ${policy.type}) is not supported`);
  return {
    id: randomUUID(),
    name: policy.name,
    type,
    keySize: type === 'hmac' ? policy.key_size || MIN_HMAC_KEY : undefined,
    kdf: policy.derived ? KDF_CODES[policy.kdf] : undefined,
    convergent: policy.convergent_encryption,
    exportable: policy.exportable,
    allowPlaintextBackup: policy.allow_plaintext_backup,
    deletionAllowed: policy.deletion_allowed,
    autoRotatePeriod: autoRotatePeriod(Number(policy.auto_rotate_period / NANOSECONDS)),
    imported: policy.Imported ? { allowRotation: policy.AllowImportedKeyRotation } : undefined,
    latestVersion: policy.latest_version,
    minDecryptionVersion: policy.min_decryption_version || 1,
    minEncryptionVersion: policy.min_encryption_version,
    minAvailableVersion: policy.min_available_version,
    backedUp: policy.backup_info ?? undefined,
  };
}

function versionFrom(policy: Policy, key: Pick<Key, 'type' | 'kdf'>, entry: Entry): Version {
  const scheme = entry.convergent_version || policy.convergent_version;
  if (policy.convergent_encryption && (scheme !== CONVERGENT_SCHEME || key.kdf !== 'hkdf_sha256')) {
    throw new Error(`only scheme ${CONVERGENT_SCHEME} of convergent encryption is supported`);
  }
  const created = Math.max(entry.time ?? 0, entry.creation_time * SECOND);
  return { ...materialFrom(key.type, entry), created };
}

async function backupFrom(document: Json): Promise<Backup> {
  const { policy, archived_keys: archive } = checked(backupSchema, document);
  const key = keyFrom(policy);
  checkSettings(key);
  checkMinimums({ ...key, rotatedAt: 0 });
  const first = firstVersion(key);
  const length = key.latestVersion - first + 1;
  if (length > MAX_VERSIONS) throw new Error(`it has more than ${MAX_VERSIONS} versions`);

  let hadCertificates = false;
  const numbers = Array.from({ length }, (_, index) => first + index);
  const versions = await mapWithPauses(numbers, (number): Numbered => {
    try {
      // Versions that may not decrypt are only in the archive, which starts at the trim.
      const found = policy.keys[number] ?? archive?.keys?.[number - key.minAvailableVersion];
      const entry = checked(entrySchema, found);
      hadCertificates ||= Boolean(entry.certificate_chain?.length);
      return [number, versionFrom(policy, key, entry)];
    } catch (error) {
      throw new Error(`version ${number}: ${messageOf(error)}`, { cause: error });
    }
  });
  const rotatedAt = versions.at(-1)?.[1].created ?? 0;
  return { key: { ...key, rotatedAt }, versions, hadCertificates };
}

/** A backup has each version twice, with up to 20 keys and several numbers too long for a double. */
function parseBackup(text: string): Json {
  const limits = { ...INPUT_LIMITS, keys: 40 * MAX_VERSIONS, values: 128 * MAX_VERSIONS };
  const { widest, parse } = measureJson(text, limits);
  if (widest > MAX_VERSIONS) throw new Error(`it has more than ${MAX_VERSIONS} versions`);
  return parse();
}

export async function readBackup(base64: string): Promise<Backup> {
  try {
    return await backupFrom(parseBackup(decodeBase64(base64).toString()));
  } catch (error) {
    throw badRequest(`invalid backup: ${messageOf(error)}`);
  }
}

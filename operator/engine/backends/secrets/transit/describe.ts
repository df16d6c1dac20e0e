/** A key as the API shows it. Nothing here is secret. */
import { wholeSeconds } from '../../../../../common/duration.js';
import type { Json, JsonObject } from '../../../../../common/json.js';
import { rfc3339 } from '../../../../../common/time.js';
import type { Result } from '../../../sdk/context.js';
import { mapWithPauses } from '../../../sdk/pauses.js';
import type { Storage } from '../../../sdk/storage.js';
import { deriveEd25519 } from './crypto/derive.js';
import { ed25519PublicKey } from './crypto/material.js';
import { canDerive, canEncrypt, canSign, KEY_TYPES } from './key-types.js';
import { type Numbered, preparedVersion, versionsFrom } from './keyring.js';
import type { Copy, Key, Version } from './records.js';

/** With a context, a derived Ed25519 key shows the public keys for that context. */
export async function describeKey(storage: Storage, key: Key, context?: Buffer): Promise<Result> {
  const versions = await versionsFrom(storage, key, key.minDecryptionVersion);
  return {
    data: {
      name: key.name,
      type: key.type,
      key_size: key.keySize,
      keys: key.type === 'hmac' ? undefined : await describeVersions(key, versions, context),
      prepared_keys: await describePrepared(storage, key, versions),
      latest_version: key.latestVersion,
      min_available_version: key.minAvailableVersion,
      min_decryption_version: key.minDecryptionVersion,
      min_encryption_version: key.minEncryptionVersion,
      auto_rotate_period: wholeSeconds(key.autoRotatePeriod),
      deletion_allowed: key.deletionAllowed,
      exportable: key.exportable,
      allow_plaintext_backup: key.allowPlaintextBackup,
      derived: key.kdf !== undefined,
      kdf: key.kdf,
      kdf_mode: key.kdf === 'hmac-sha256-counter' ? key.kdf : undefined,
      convergent_encryption: key.kdf && key.convergent,
      convergent_encryption_version: key.convergent ? -1 : undefined,
      imported_key: key.imported !== undefined,
      imported_key_allow_rotation: key.imported?.allowRotation,
      backup_info: describeCopy(key.backedUp),
      restore_info: describeCopy(key.restored),
      supports_encryption: canEncrypt(key.type),
      supports_decryption: canEncrypt(key.type),
      supports_signing: canSign(key.type),
      supports_derivation: canDerive(key.type),
    },
  };
}

export function describeCopy(copy: Copy | undefined): JsonObject | undefined {
  return copy && { time: rfc3339(copy.time), version: copy.version };
}

/** When the material was made, for each version that was prepared ahead of its use. */
async function describePrepared(
  storage: Storage,
  key: Key,
  versions: readonly Numbered[],
): Promise<JsonObject | undefined> {
  const times: Record<number, number> = {};
  for (const [number, { prepared }] of versions) {
    if (prepared !== undefined) times[number] = wholeSeconds(prepared);
  }
  const next = await preparedVersion(storage, key);
  if (next) times[key.latestVersion + 1] = wholeSeconds(next.created);
  return Object.keys(times).length > 0 ? times : undefined;
}

async function describeVersions(
  key: Key,
  versions: readonly Numbered[],
  context?: Buffer,
): Promise<JsonObject> {
  const entries = await mapWithPauses(
    versions,
    ([number, version]) => [number, describeVersion(key, version, context)] as const,
  );
  return Object.fromEntries(entries);
}

function describeVersion(key: Key, version: Version, context?: Buffer): Json {
  const type = KEY_TYPES[key.type];
  if (type.family === 'aead') return wholeSeconds(version.created);
  let publicKey = version.publicKey;
  if (key.kdf) {
    publicKey = context?.length ? ed25519PublicKey(deriveEd25519(key.kdf, version, context)) : '';
  }
  return {
    name: type.family === 'ecdsa' ? type.curve : key.type,
    public_key: publicKey,
    certificate_chain: '',
    creation_time: rfc3339(version.created),
  };
}

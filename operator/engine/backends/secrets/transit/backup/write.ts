/** Writes a key as a backup that Vault and OpenBao restore: Go's JSON of their own key record. */
import { wholeSeconds } from '../../../../../../common/duration.js';
import { ExactNumber, type JsonObject, stringifyJson } from '../../../../../../common/json.js';
import { rfc3339 } from '../../../../../../common/time.js';
import { mapWithPauses } from '../../../../sdk/pauses.js';
import { privateKeyOf, publicKeyOf } from '../crypto/material.js';
import { describeCopy } from '../describe.js';
import { KEY_TYPES } from '../key-types.js';
import type { Numbered } from '../keyring.js';
import type { Key, Version } from '../records.js';
import { CONVERGENT_SCHEME, integerOf, KDF_CODES, NANOSECONDS } from './format.js';

/** The archive's place for version zero, until the key is trimmed. */
const NO_VERSION = { time: '0001-01-01T00:00:00Z' };

function exact(base64url: string | undefined): ExactNumber | null {
  return base64url === undefined ? null : new ExactNumber(integerOf(base64url).toString());
}

function materialOf(key: Key, version: Version): JsonObject {
  const { family } = KEY_TYPES[key.type];
  const { secret, hmacKey, publicKey = '' } = version;
  if (family === 'hmac') return { key: hmacKey };
  if (family === 'aead' || family === 'ed25519') return { key: secret, public_key: publicKey };

  const jwk = (secret ? privateKeyOf : publicKeyOf)(version).export({ format: 'jwk' });
  if (family === 'ecdsa') {
    return { ec_x: exact(jwk.x), ec_y: exact(jwk.y), ec_d: exact(jwk.d), public_key: publicKey };
  }
  const publicPart = { N: exact(jwk.n), E: exact(jwk.e) };
  if (!secret) return { rsa_public_key: publicPart };
  return {
    rsa_key: {
      ...publicPart,
      D: exact(jwk.d),
      Primes: [exact(jwk.p), exact(jwk.q)],
      Precomputed: { Dp: exact(jwk.dp), Dq: exact(jwk.dq), Qinv: exact(jwk.qi), CRTValues: [] },
    },
  };
}

function entryOf(key: Key, version: Version): JsonObject {
  return {
    ...materialOf(key, version),
    hmac_key: version.hmacKey,
    time: rfc3339(version.created),
    creation_time: wholeSeconds(version.created),
    convergent_version: key.convergent ? CONVERGENT_SCHEME : 0,
  };
}

/** Takes every version that the key still has. */
export async function writeBackup(key: Key, versions: readonly Numbered[]): Promise<string> {
  const entries = await mapWithPauses(
    versions,
    ([number, version]) => [number, entryOf(key, version)] as const,
  );
  const archive = entries.map(([, entry]) => entry);
  const backup = {
    policy: {
      name: key.name,
      type: KEY_TYPES[key.type].backupCode,
      key_size: key.keySize,
      keys: Object.fromEntries(entries.filter(([number]) => number >= key.minDecryptionVersion)),
      derived: key.kdf !== undefined,
      kdf: key.kdf ? KDF_CODES.indexOf(key.kdf) : 0,
      convergent_encryption: key.convergent,
      // Each version names its own scheme.
      convergent_version: key.convergent ? -1 : 0,
      exportable: key.exportable,
      allow_plaintext_backup: key.allowPlaintextBackup,
      deletion_allowed: key.deletionAllowed,
      latest_version: key.latestVersion,
      min_decryption_version: key.minDecryptionVersion,
      min_encryption_version: key.minEncryptionVersion,
      min_available_version: key.minAvailableVersion,
      archive_version: key.latestVersion,
      archive_min_version: key.minAvailableVersion,
      auto_rotate_period: new ExactNumber(String(BigInt(key.autoRotatePeriod) * NANOSECONDS)),
      backup_info: describeCopy(key.backedUp),
      restore_info: describeCopy(key.restored),
      Imported: key.imported !== undefined,
      AllowImportedKeyRotation: key.imported?.allowRotation ?? false,
    },
    archived_keys: { keys: key.minAvailableVersion === 0 ? [NO_VERSION, ...archive] : archive },
  };
  return Buffer.from(stringifyJson(backup)).toString('base64');
}

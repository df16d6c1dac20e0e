/** What a key's settings allow. The refusals are worded as Vault's clients know them. */
import { HOUR, SECOND, wholeSeconds } from '../../../../../common/duration.js';
import { badRequest } from '../../../sdk/errors.js';
import { canDerive, KEY_TYPES, MAX_HMAC_KEY, MIN_HMAC_KEY } from './key-types.js';
import type { Key, KeySettings } from './records.js';

export function checkSettings(settings: KeySettings): void {
  const { type, kdf, convergent, keySize } = settings;
  if (convergent && !kdf) {
    throw badRequest('convergent encryption requires derivation to be enabled');
  }
  if (kdf && !canDerive(type)) {
    throw badRequest(
      `key derivation and convergent encryption not supported for keys of type ${type}`,
    );
  }
  if (convergent && KEY_TYPES[type].family !== 'aead') {
    throw badRequest(`convergent encryption not supported for keys of type ${type}`);
  }
  if (keySize === undefined) return;
  if (type !== 'hmac') throw badRequest(`key_size is not valid for algorithm ${type}`);
  if (keySize < MIN_HMAC_KEY || keySize > MAX_HMAC_KEY) {
    throw badRequest(`invalid key_size ${keySize}`);
  }
}

export function autoRotatePeriod(period: number): number {
  if (period !== 0 && period < HOUR) {
    throw badRequest('auto rotate period must be 0 to disable or at least an hour');
  }
  return wholeSeconds(period) * SECOND;
}

export function checkMinimums(key: Key): void {
  const { minDecryptionVersion: decryption, minEncryptionVersion: encryption } = key;
  for (const [use, minimum] of Object.entries({ decryption, encryption })) {
    if (minimum < 0) throw badRequest(`min ${use} version cannot be negative`);
    if (minimum > key.latestVersion) {
      throw badRequest(
        `cannot set min ${use} version of ${minimum}, latest key version is ${key.latestVersion}`,
      );
    }
  }
  if (encryption > 0 && encryption < decryption) {
    throw badRequest(
      `cannot set min encryption/decryption values; min encryption version of ${encryption} ` +
        `must be greater than or equal to min decryption version of ${decryption}`,
    );
  }
  if (encryption < key.minAvailableVersion) {
    throw badRequest('min encryption version should not be less than min available version');
  }
  if (decryption < key.minAvailableVersion) {
    throw badRequest('min decryption version should not be less then min available version');
  }
}

export function checkTrim(key: Key, first: number): void {
  const refuse = (reason: string): Error => badRequest(`minimum available version ${reason}`);
  if (first < key.minAvailableVersion) throw refuse('cannot be decremented');
  if (key.minEncryptionVersion === 0) {
    throw refuse('cannot be set when minimum encryption version is not set');
  }
  if (first > key.minEncryptionVersion) {
    throw refuse('cannot be greater than minmum encryption version');
  }
  if (first > key.minDecryptionVersion) {
    throw refuse('cannot be greater than minimum decryption version');
  }
  if (first === 0) throw refuse('should be positive');
}

/** The version to encrypt or sign with. Zero asks for the latest. */
export function versionToProduce(key: Key, asked: number, use: 'encryption' | 'signing'): number {
  if (asked === 0) return key.latestVersion;
  const refuse = (reason: string): Error => badRequest(`requested version for ${use} is ${reason}`);
  if (asked < 0) throw refuse('negative');
  if (asked > key.latestVersion) throw refuse('higher than the latest key version');
  if (asked < key.minEncryptionVersion) {
    throw refuse('less than the minimum encryption key version');
  }
  // Nobody could read the result.
  if (asked < key.minDecryptionVersion) {
    throw refuse('less than the minimum decryption key version');
  }
  return asked;
}

export type Output = 'ciphertext' | 'signature' | 'HMAC';

export function checkReadable(key: Key, version: number, what: Output): void {
  if (version > key.latestVersion) throw badRequest(`invalid ${what}: version is too new`);
  if (version >= key.minDecryptionVersion) return;
  throw badRequest(
    what === 'HMAC'
      ? 'cannot verify HMAC: version is too old (disallowed by policy)'
      : 'ciphertext or signature version is disallowed by policy (too old)',
  );
}

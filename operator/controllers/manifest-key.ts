/**
 * The key that opens the values of `keyturn encrypt`: one RSA key for the installation, in a mount
 * of the root namespace. No store's grant, policy or RotationPolicy reaches there, and deleting
 * a store leaves it.
 */
import { createPublicKey } from 'node:crypto';
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import { type EncryptedValue, keyIdOf } from '../../crds/encrypted-value.js';
import { ensureMount } from './engine.js';

/** No Kubernetes namespace can have this name. */
export const MANIFEST_MOUNT = 'keyturn_manifests';
export const MANIFEST_KEY_PATH = `${MANIFEST_MOUNT}/keys/values`;
export const MANIFEST_DECRYPT_PATH = `${MANIFEST_MOUNT}/decrypt/values`;

interface ManifestKey {
  readonly latest_version: number;
  readonly keys: Readonly<Record<string, { readonly public_key: string }>>;
}

/** Makes the key if there is none, and gives its latest public half in PEM. */
export async function ensurePublicKey(root: ApiClient): Promise<string | undefined> {
  await ensureMount(root, 'sys/mounts', MANIFEST_MOUNT, { type: 'transit' });
  let key = await root.read<ManifestKey>(MANIFEST_KEY_PATH);
  if (!key) {
    await root.write(MANIFEST_KEY_PATH, { type: 'rsa-3072' });
    key = await root.read<ManifestKey>(MANIFEST_KEY_PATH);
  }
  return key?.keys[key.latest_version]?.public_key;
}

/** Any version of the key will do, so a value outlives a rotation. */
export async function decryptValue(
  root: ApiClient,
  value: EncryptedValue,
): Promise<Buffer | 'unknown key' | 'altered'> {
  const key = await root.read<ManifestKey>(MANIFEST_KEY_PATH);
  const [version] =
    Object.entries(key?.keys ?? {}).find(
      ([, { public_key }]) => keyIdOf(createPublicKey(public_key)) === value.keyId,
    ) ?? [];
  if (version === undefined) return 'unknown key';

  try {
    const { data } = await root.write<{ plaintext: string }>(MANIFEST_DECRYPT_PATH, {
      ciphertext: `vault:v${version}:${value.wrappedKey.toString('base64')}`,
    });
    return value.open(Buffer.from(data.plaintext, 'base64')) ?? 'altered';
  } catch (error) {
    // One answer for a bad wrapped key and a bad tag, so that status is no padding oracle.
    if (error instanceof ApiError && error.status === 400) return 'altered';
    throw error;
  }
}

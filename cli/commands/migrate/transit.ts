/**
 * Copies transit keys. It reads `export/`, and not `backup/`, which needs a setting that cannot be
 * taken back and leaves a stamp on the source's key.
 */
import { createPrivateKey } from 'node:crypto';
import { SECOND } from '../../../common/duration.js';
import { readBackup } from '../../../operator/engine/backends/secrets/transit/backup/read.js';
import { writeBackup } from '../../../operator/engine/backends/secrets/transit/backup/write.js';
import { parsedMaterial } from '../../../operator/engine/backends/secrets/transit/crypto/foreign.js';
import {
  isKeyTypeName,
  KEY_TYPES,
  type KeyTypeName,
} from '../../../operator/engine/backends/secrets/transit/key-types.js';
import type { Numbered } from '../../../operator/engine/backends/secrets/transit/keyring.js';
import type {
  Kdf,
  Key,
  Material,
} from '../../../operator/engine/backends/secrets/transit/records.js';
import { differing, type MountPair, type Outcome, type Servers, type Target } from './task.js';

interface Description {
  readonly type: string;
  readonly key_size?: number;
  readonly keys?: Readonly<Record<string, number | { readonly creation_time: string }>>;
  readonly kdf?: Kdf;
  readonly convergent_encryption?: boolean;
  readonly convergent_encryption_version?: number;
  readonly exportable: boolean;
  readonly allow_plaintext_backup: boolean;
  readonly deletion_allowed: boolean;
  readonly auto_rotate_period?: number;
  readonly imported_key?: boolean;
  readonly imported_key_allow_rotation?: boolean;
  readonly latest_version: number;
  readonly min_available_version?: number;
  readonly min_decryption_version: number;
  readonly min_encryption_version: number;
}

/** With -1, each version names its scheme. Servers have written only the third since they do. */
const CONVERGENT_SCHEMES = [-1, 3];

export async function copyKey(
  { source, target }: Servers,
  { from, to }: MountPair,
  name: string,
): Promise<Outcome> {
  const theirs = await source.read<Description>(`${from}keys/${name}`);
  if (!theirs) throw new Error('it has left the source');
  const { type } = theirs;
  if (!isKeyTypeName(type)) throw new Error(`Keyturn has no keys of type ${type}`);
  if (!theirs.exportable) throw new Error('the key is not exportable');
  const scheme = theirs.convergent_encryption_version ?? -1;
  if (theirs.convergent_encryption && !CONVERGENT_SCHEMES.includes(scheme)) {
    throw new Error(`Keyturn does not have scheme ${scheme} of convergent encryption`);
  }
  const versions = await exportVersions(source, from, name, { ...theirs, type });
  const first = theirs.min_decryption_version;
  const gaps =
    first > Math.max(theirs.min_available_version ?? 0, 1)
      ? [`versions below its min_decryption_version, ${first}, cannot be exported`]
      : [];

  const ours = await target.read<Description>(`${to}keys/${name}`);
  if (!ours) {
    const backup = await writeBackup(keyOf(name, type, theirs), versions);
    // So that a dry run finds what the target would refuse.
    await readBackup(backup);
    await target.write(`${to}restore/${name}`, { backup });
    return { copied: true, gaps };
  }

  const another = new Error('the target has another key of this name');
  const kind = differing(theirs, ours, ['type', 'kdf', 'convergent_encryption', 'exportable']);
  if (kind.length > 0) throw another;
  const here = new Map(await exportVersions(target, to, name, { ...ours, type }));
  const shared = versions.filter(([number]) => here.has(number));
  if (shared.length === 0) throw new Error('the key in the target has no usable version in common');
  for (const [number, version] of shared) {
    const other = here.get(number) ?? version;
    if (differing(version, other, ['secret', 'hmacKey']).length === 0) continue;
    throw number === shared[0]?.[0]
      ? another
      : new Error(`the target has another version ${number}`);
  }
  if (theirs.latest_version > ours.latest_version) {
    gaps.push(`the target lacks the versions after ${ours.latest_version}, and no key is replaced`);
  }
  if (first < (ours.min_available_version ?? 0)) {
    gaps.push(
      `the target lacks the versions before ${ours.min_available_version ?? 0}, and no key is replaced`,
    );
  }
  return { copied: false, gaps };
}

async function exportVersions(
  server: Pick<Target, 'read'>,
  mount: string,
  name: string,
  key: Description & { readonly type: KeyTypeName },
): Promise<Numbered[]> {
  const exported = async (kind: string): Promise<Record<string, string>> =>
    (await server.read<{ keys: Record<string, string> }>(`${mount}export/${kind}/${name}`))?.keys ??
    {};
  const { family } = KEY_TYPES[key.type];
  const hmacKeys = await exported('hmac-key');
  const secrets =
    family === 'hmac'
      ? hmacKeys
      : await exported(family === 'aead' ? 'encryption-key' : 'signing-key');

  const versions: Numbered[] = [];
  for (let number = key.min_decryption_version; number <= key.latest_version; number++) {
    const [secret, hmacKey] = [secrets[number], hmacKeys[number]];
    if (!secret || !hmacKey) throw new Error(`version ${number} has no private part to export`);
    const made = key.keys?.[number] ?? Date.now() / SECOND;
    const created = typeof made === 'number' ? made * SECOND : Date.parse(made.creation_time);
    versions.push([number, { ...materialOf(key.type, secret), hmacKey, created }]);
  }
  return versions;
}

function materialOf(type: KeyTypeName, exported: string): Omit<Material, 'hmacKey'> {
  const { family } = KEY_TYPES[type];
  if (family !== 'rsa' && family !== 'ecdsa') return { secret: exported };
  return parsedMaterial(type, 'a private key in PEM', () => createPrivateKey(exported));
}

/** Versions that could not be exported count as trimmed. */
function keyOf(name: string, type: KeyTypeName, key: Description): Key {
  const first = key.min_decryption_version;
  const minAvailableVersion = first > 1 ? first : (key.min_available_version ?? 0);
  return {
    id: '',
    rotatedAt: 0,
    name,
    type,
    keySize: key.key_size,
    kdf: key.kdf,
    convergent: key.convergent_encryption ?? false,
    exportable: true,
    allowPlaintextBackup: key.allow_plaintext_backup,
    deletionAllowed: key.deletion_allowed,
    autoRotatePeriod: (key.auto_rotate_period ?? 0) * SECOND,
    imported: key.imported_key ? { allowRotation: !!key.imported_key_allow_rotation } : undefined,
    latestVersion: key.latest_version,
    minDecryptionVersion: first,
    minEncryptionVersion: Math.max(key.min_encryption_version, minAvailableVersion),
    minAvailableVersion,
  };
}

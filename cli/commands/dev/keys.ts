/** The seal key and the root token of `keyturn dev`. Whoever reads the data folder has both. */
import { hkdfSync, randomBytes } from 'node:crypto';
import { readFile, rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { blaming, codeOf, messageOf, UsageError } from '../../../common/errors.js';
import { parseSealKey } from '../../../operator/engine/core/seal/auto.js';
import { isInitialized } from '../../../operator/engine/core/seal/record.js';
import type { Store } from '../../../operator/engine/storage/store.js';

const PRIVATE = { mode: 0o600, flush: true };

/** Makes a key only for a store that has no data. `keyturn server` can read the same file. */
export async function sealKeyFor(store: Store, dataDir: string): Promise<Buffer> {
  const file = join(dataDir, 'seal.key');
  const text = await readIfPresent(file);
  if (text !== undefined) return blaming(file, () => parseSealKey(Buffer.from(text)));
  if (await isInitialized(store)) {
    throw new UsageError(
      `the store has data, and its seal key ${file} is missing. Put that file back, or start ` +
        'afresh with another --data-dir or --etcd-prefix.',
    );
  }
  const key = randomBytes(32);
  await writeFile(file, `${key.toString('hex')}\n`, { ...PRIVATE, flag: 'wx' });
  return key;
}

/** Derived, so that it is the same at each start and is stored nowhere. */
export function rootTokenOf(sealKey: Buffer): string {
  const bytes = hkdfSync('sha256', sealKey, '', 'keyturn dev root token v1', 18);
  return `dev-${Buffer.from(bytes).toString('hex')}`;
}

/** Makes `chosen` a root token too, and revokes another one that an earlier run was given. */
export async function useRootToken(
  root: ApiClient,
  dataDir: string,
  chosen: string | undefined,
): Promise<void> {
  const file = join(dataDir, 'root-token.accessor');
  const earlier = await readIfPresent(file);
  const works =
    chosen && (await root.with({ token: chosen }).send('read', 'auth/token/lookup-self'));
  if (works && works.status === 200) return;

  if (earlier) {
    // A refusal means that it was revoked by hand.
    await root.send('write', 'auth/token/revoke-accessor', { accessor: earlier });
    await rm(file);
  }
  if (chosen === undefined) return;
  try {
    const { auth } = await root.write('auth/token/create', { id: chosen, policies: ['root'] });
    await writeFile(file, auth?.accessor ?? '', PRIVATE);
  } catch (error) {
    throw error instanceof ApiError ? new UsageError(`--root-token: ${error.message}`) : error;
  }
}

async function readIfPresent(file: string): Promise<string | undefined> {
  try {
    return await readFile(file, 'utf8');
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw new UsageError(`cannot read ${file}: ${messageOf(error)}`);
  }
}

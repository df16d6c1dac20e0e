/** Makes an empty store into Keyturn's, in one commit. Of replicas that race, one succeeds. */
import { randomBytes, randomUUID } from 'node:crypto';
import { sleep } from '../../../../common/time.js';
import { badRequest } from '../../sdk/errors.js';
import { KEY_BYTES } from '../../storage/aead.js';
import { Barrier, KEYRING_KEY } from '../../storage/barrier.js';
import { Cache } from '../../storage/cache.js';
import { bareHead, HEAD_KEY } from '../../storage/head.js';
import { type Condition, hasFault, type Store, type Write } from '../../storage/store.js';
import { Transaction } from '../../storage/transaction.js';
import { type AutoSeal, wrapRootKey } from './auto.js';
import { lock, quorumFields, SEAL_FORMAT, SEAL_KEY, type SealRecord, SHAMIR } from './record.js';
import { RESTORING_KEY } from './restore-marker.js';
import { checkSharing, digestOf, keyFrom, makeShares, parseShare, type Sharing } from './shares.js';

export interface InitOptions extends Sharing {
  /** From `makeShares`, for a caller that puts them somewhere safe before the store needs them. */
  readonly madeShares?: readonly string[];
}

const COMMIT_ATTEMPTS = 10;

/** `populate` writes the first records. Gives the shares, in base64. */
export async function initializeStore(
  { store, autoSeal }: { readonly store: Store; readonly autoSeal?: AutoSeal },
  options: InitOptions,
  now: number,
  populate: (transaction: Transaction) => Promise<void>,
): Promise<readonly string[]> {
  const { entry, revision } = await store.get(SEAL_KEY);
  if (entry) throw alreadyInitialized();
  const [anything] = await store.range({ prefix: '' }, { limit: 1, keysOnly: true, revision });
  if (anything && (await store.get(RESTORING_KEY, { revision })).entry) {
    throw badRequest('a restore into this storage has not finished. Wait, or run it again');
  }
  if (anything) {
    throw badRequest(
      'storage holds data but no seal record, and initialising would make that data unreadable. ' +
        'Restore the record, or choose an empty prefix or folder',
    );
  }
  checkSharing(options);
  const shares = options.madeShares ?? (await makeShares(options));
  const rootKey = randomBytes(KEY_BYTES);
  const record = await sealRecordFor(rootKey, shares, options.threshold, autoSeal);

  const barrier = new Barrier(rootKey);
  const keyring = barrier.rotated(now);
  barrier.load(keyring);
  const follower = { cache: new Cache(), revision, generation: 0 };
  const transaction = new Transaction({ store, barrier, follower });
  await populate(transaction);

  const seal = Buffer.from(JSON.stringify(record));
  const writes: Write[] = [
    ...transaction.proposal().writes,
    { key: SEAL_KEY, value: seal },
    { key: KEYRING_KEY, value: keyring },
    { key: HEAD_KEY, value: bareHead() },
  ];
  await commitIfEmpty(store, writes);
  if (!(await store.get(SEAL_KEY)).entry?.value.equals(seal)) throw alreadyInitialized();
  return shares;
}

export function alreadyInitialized(): Error {
  return badRequest('Vault is already initialized');
}

async function sealRecordFor(
  rootKey: Buffer,
  shares: readonly string[],
  threshold: number,
  autoSeal: AutoSeal | undefined,
): Promise<SealRecord> {
  const parsed = shares.map(parseShare);
  const sharedKey = await keyFrom(parsed.slice(0, threshold));
  if (!sharedKey) throw badRequest('the shares do not belong together');
  return {
    format: SEAL_FORMAT,
    clusterId: randomUUID(),
    type: autoSeal?.type ?? SHAMIR,
    rootKey: autoSeal ? await wrapRootKey(autoSeal, rootKey) : lock(sharedKey, rootKey),
    ...quorumFields(rootKey, { threshold, digests: parsed.map(digestOf) }),
  };
}

/** This commit alone is safe to send again. Giving up could lose the only copy of the shares. */
async function commitIfEmpty(store: Store, writes: readonly Write[]): Promise<void> {
  const empty: Condition = { range: { prefix: '' }, noNewerThan: 0 };
  for (let attempt = 1; ; attempt++) {
    try {
      await store.commit([empty], writes);
      return;
    } catch (error) {
      if (!hasFault(error, 'uncertain') || attempt === COMMIT_ATTEMPTS) throw error;
      await sleep(500);
    }
  }
}

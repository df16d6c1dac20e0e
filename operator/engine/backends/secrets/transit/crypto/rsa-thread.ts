/** Runs the private RSA operations that Node offers only as blocking calls, on another thread. */
import type { KeyObject } from 'node:crypto';
import { WorkerPool } from '../../../../sdk/worker-pool.js';

export interface RsaOptions {
  readonly key: KeyObject;
  readonly padding?: number;
  readonly oaepHash?: string;
}

interface Job {
  readonly operation: 'privateDecrypt' | 'privateEncrypt';
  readonly options: RsaOptions;
  readonly data: Uint8Array;
}

/** A failure carries no reason: which check of a padding failed must not reach a caller. */
const WORK = `({ operation, options, data }) => {
  try {
    return crypto[operation](options, data);
  } catch {}
}`;

const thread = new WorkerPool<Job, Uint8Array | undefined>(WORK, 1);

/** Undefined when the data does not fit the key or the padding. */
export async function privateRsa(
  operation: Job['operation'],
  options: RsaOptions,
  data: Buffer,
): Promise<Buffer | undefined> {
  // A copy, because a small Buffer is a view of a pool that holds other requests' data.
  const result = await thread.run({ operation, options, data: Uint8Array.from(data) });
  return result && Buffer.from(result);
}

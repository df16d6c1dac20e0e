/** Runs bcrypt on threads of its own, so that logins hold up neither the event loop nor Node's pool. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { inTurn, type Requester } from '../../../sdk/costly.js';
import { FairQueue } from '../../../sdk/fair-queue.js';
import { WorkerPool } from '../../../sdk/worker-pool.js';

export interface Hashing {
  readonly password: string;
  /** A cost, for a new salt, or the start of a hash, which holds both. */
  readonly salt: number | string;
  /** Unless the result equals `expected`, a hash of each of these costs is made and thrown away. */
  readonly padding?: { readonly expected: string; readonly costs: readonly number[] };
}

const LIBRARY = JSON.stringify(createRequire(import.meta.url).resolve('bcryptjs'));
const WORK = `({ password, salt, padding }) => {
  const bcrypt = process.getBuiltinModule('node:module').createRequire(${LIBRARY})(${LIBRARY});
  const hash = bcrypt.hashSync(password, salt);
  if (padding && hash !== padding.expected) {
    for (const cost of padding.costs) bcrypt.hashSync(password, cost);
  }
  return hash;
}`;

/** Half of the cores at most. */
const THREADS = Math.min(Math.max(Math.floor(availableParallelism() / 2), 1), 4);
const WAITING_PER_THREAD = 128;

const queue = new FairQueue(THREADS, THREADS * WAITING_PER_THREAD, 'passwords wait to be checked');
const pool = new WorkerPool<Hashing, string>(WORK, THREADS);

/** Rejects with a 429 when too many wait. */
export function bcrypt(requester: Requester, hashing: Hashing): Promise<string> {
  return inTurn(queue, requester, () =>
    pool.run(hashing).catch(() => {
      // The library's message may quote the salt.
      throw new Error('the hashing thread failed');
    }),
  );
}

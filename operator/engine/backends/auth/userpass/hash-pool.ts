/** Runs bcrypt on threads of its own, so that logins hold up neither the event loop nor Node's pool. */
import { createRequire } from 'node:module';
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { FairQueue } from '../../../sdk/fair-queue.js';

export interface Hashing {
  readonly password: string;
  /** A cost, for a new salt, or the start of a hash, which holds both. */
  readonly salt: number | string;
  /** Unless the result equals `expected`, a hash of each of these costs is made and thrown away. */
  readonly padding?: { readonly expected: string; readonly costs: readonly number[] };
}

const PROGRAM = `
  const { parentPort, workerData } = process.getBuiltinModule('node:worker_threads');
  const bcrypt = process.getBuiltinModule('node:module').createRequire(workerData)(workerData);
  parentPort.on('message', ({ password, salt, padding }) => {
    const hash = bcrypt.hashSync(password, salt);
    if (padding && hash !== padding.expected) {
      for (const cost of padding.costs) bcrypt.hashSync(password, cost);
    }
    parentPort.postMessage(hash);
  });
`;

/** Half of the cores at most. */
const THREADS = Math.min(Math.max(Math.floor(availableParallelism() / 2), 1), 4);
const WAITING_PER_THREAD = 128;

const queue = new FairQueue(THREADS, THREADS * WAITING_PER_THREAD);
const idle: Worker[] = [];

function hashOn(worker: Worker, hashing: Hashing): Promise<string> {
  return new Promise((resolve, reject) => {
    // The library's message may quote the salt.
    const fail = (): void => reject(new Error('the hashing thread failed'));
    worker.once('error', fail).once('message', (hash: string) => {
      worker.off('error', fail).unref();
      idle.push(worker);
      resolve(hash);
    });
    worker.ref();
    worker.postMessage(hashing);
  });
}

function start(): Worker {
  const workerData = createRequire(import.meta.url).resolve('bcryptjs');
  return new Worker(PROGRAM, { eval: true, workerData });
}

/** Sources take turns. Rejects with a 429 when too many wait. */
export function bcrypt(source: string, hashing: Hashing): Promise<string> {
  return queue.run(source, () => hashOn(idle.pop() ?? start(), hashing));
}

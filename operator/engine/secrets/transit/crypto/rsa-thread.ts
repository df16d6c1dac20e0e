/** Runs the private RSA operations that Node offers only as blocking calls, on another thread. */
import type { KeyObject } from 'node:crypto';
import { Worker } from 'node:worker_threads';

export interface RsaOptions {
  readonly key: KeyObject;
  readonly padding?: number;
  readonly oaepHash?: string;
}

/** A failure carries no reason: which check of a padding failed must not reach a caller. */
const PROGRAM = `
  const crypto = process.getBuiltinModule('node:crypto');
  const { parentPort } = process.getBuiltinModule('node:worker_threads');
  parentPort.on('message', ({ operation, options, data }) => {
    let result;
    try {
      result = crypto[operation](options, data);
    } catch {}
    parentPort.postMessage(result);
  });
`;

interface Thread {
  readonly worker: Worker;
  /** In the order of the calls, which is the order of the answers. */
  readonly waiting: {
    readonly resolve: (result: Buffer | undefined) => void;
    readonly reject: (error: Error) => void;
  }[];
}

let running: Thread | undefined;

function start(): Thread {
  const { worker, waiting }: Thread = { worker: new Worker(PROGRAM, { eval: true }), waiting: [] };
  worker.on('message', (result: Uint8Array | undefined) => {
    waiting.shift()?.resolve(result && Buffer.from(result));
    if (waiting.length === 0) worker.unref();
  });
  worker.on('error', (error) => {
    running = undefined;
    for (const call of waiting.splice(0)) call.reject(error);
  });
  return { worker, waiting };
}

/** Undefined when the data does not fit the key or the padding. */
export function privateRsa(
  operation: 'privateDecrypt' | 'privateEncrypt',
  options: RsaOptions,
  data: Buffer,
): Promise<Buffer | undefined> {
  const { worker, waiting } = (running ??= start());
  return new Promise((resolve, reject) => {
    // A copy, because a small Buffer is a view of a pool that holds other requests' data.
    worker.postMessage({ operation, options, data: Uint8Array.from(data) });
    waiting.push({ resolve, reject });
    worker.ref();
  });
}

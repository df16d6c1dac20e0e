/** Keeps rewrapping within the sidecar's memory limit, however many targets it works on. */
import { setImmediate } from 'node:timers/promises';
import { setFlagsFromString } from 'node:v8';
import { runInNewContext } from 'node:vm';

/** The largest file, cell or decompressed value. A larger one is not read, and counts as failed. */
export const MAX_VALUE_BYTES = 16 * 2 ** 20;
const MAX_GARBAGE_BYTES = 12 * 2 ** 20;

let lastTurn: Promise<unknown> = Promise.resolve();
let garbage = 0;
let collect: (() => void) | undefined;

/** Runs after all the work that asked before it. */
export function takeTurn<T>(work: () => Promise<T>): Promise<T> {
  const result = lastTurn.then(work);
  // The queue must not keep a large result alive.
  const forget = (): void => undefined;
  lastTurn = result.then(forget, forget);
  return result;
}

/**
 * Counts large strings and buffers that are no longer needed. Left to itself, V8 lets several
 * copies of a 16 MiB value pile up before it collects them, and the kernel would end the process.
 */
export async function noteGarbage(bytes: number): Promise<void> {
  garbage += bytes;
  if (garbage < MAX_GARBAGE_BYTES) return;
  garbage = 0;
  // The proxy gets its turn, and the caller's finished promises let go of their values.
  await setImmediate();
  if (!collect) {
    setFlagsFromString('--expose-gc');
    // Many small ciphertexts would grow the young generation, which then stays that large.
    setFlagsFromString('--semi-space-growth-factor=1');
    collect = runInNewContext('gc') as () => void;
  }
  collect();
  // The first leaves the freeing of buffers to another thread, which the second waits for.
  collect();
}

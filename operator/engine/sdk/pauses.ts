import { setImmediate } from 'node:timers/promises';

const BUSY_MILLISECONDS = 5;

/** Maps in order, and lets other requests run now and then, so that a long list delays nobody. */
export async function mapWithPauses<T, R>(
  items: readonly T[],
  work: (item: T, index: number) => R | Promise<R>,
): Promise<R[]> {
  const results: R[] = [];
  let busySince = performance.now();
  for (const item of items) {
    results.push(await work(item, results.length));
    if (performance.now() - busySince > BUSY_MILLISECONDS) {
      await setImmediate();
      busySince = performance.now();
    }
  }
  return results;
}

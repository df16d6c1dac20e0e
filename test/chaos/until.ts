import { setTimeout } from 'node:timers/promises';

/** Waits for a state, not for a time. A check that throws has not got there yet. */
export async function until<T>(what: string, check: () => T | Promise<T>): Promise<NonNullable<T>> {
  let cause: unknown;
  for (const deadline = Date.now() + 180_000; Date.now() < deadline; await setTimeout(25)) {
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
  }
  throw new Error(`gave up waiting until ${what}`, { cause });
}

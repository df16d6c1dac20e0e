import { setTimeout } from 'node:timers/promises';
import { MINUTE } from './duration.js';

/** Milliseconds since 1970. Decisions take one of these, so that tests choose the time. */
export type Clock = () => number;

export function rfc3339(time: number): string {
  return new Date(time).toISOString();
}

/** More than replicas' clocks may differ, together with what is stored ahead on purpose. */
const MAX_LEAD = 5 * MINUTE;

/** Whether a time that should have passed can only have come from a wrong clock. */
export function isInFuture(time: number, now: number): boolean {
  return time > now + MAX_LEAD;
}

/** Node fires a longer timer at once. */
export const MAX_TIMER = 2 ** 31 - 1;

/** Resolves early, and never rejects, when the signal aborts. Waits at most MAX_TIMER. */
export async function sleep(milliseconds: number, signal?: AbortSignal): Promise<void> {
  const delay = Math.min(Math.max(milliseconds, 0), MAX_TIMER);
  await setTimeout(delay, undefined, { signal }).catch(() => undefined);
}

/** The pause after `failures` in a row (1, 2, ...). Jitter keeps a fleet from retrying in step. */
export function backoff(failures: number, first: number, longest: number): number {
  const ceiling = Math.min(first * 2 ** (failures - 1), longest);
  return ceiling / 2 + (Math.random() * ceiling) / 2;
}

/** Bounds what ACME clients can make a mount store. Strangers cannot use up a bound account's room. */
import { defineTable, type Storage } from '../../../../sdk/storage.js';
import { Problem } from './problem.js';
import type { Account } from './records.js';

/** What accounts without an external binding have stored. */
interface Usage {
  readonly accounts: number;
  /** In all their orders that are kept. */
  readonly identifiers: number;
}

export const STRANGER_LIMITS: Usage = { accounts: 10_000, identifiers: 20_000 };
export const MAX_UNFINISHED_IDENTIFIERS = 1000;

const usageTable = defineTable<Usage>({ prefix: 'acme/usage', format: 1 });

export function usageAfter(usage: Usage, what: keyof Usage, change: number): Usage {
  if (change > 0 && usage[what] + change > STRANGER_LIMITS[what]) {
    throw new Problem(
      'rateLimited',
      `the mount keeps at most ${STRANGER_LIMITS[what]} ${what} for clients with no external account binding: register with one`,
    );
  }
  return { ...usage, [what]: usage[what] + change };
}

/** Throws, having written nothing, when there is no room. A negative change gives room back. */
export async function charge(
  storage: Storage,
  account: Pick<Account, 'binding'>,
  what: keyof Usage,
  change: number,
): Promise<void> {
  if (account.binding) return;
  const usage = (await storage.get(usageTable, '')) ?? { accounts: 0, identifiers: 0 };
  storage.put(usageTable, '', usageAfter(usage, what, change));
}

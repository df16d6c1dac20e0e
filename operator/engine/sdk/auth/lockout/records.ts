/** Where an auth method counts wrong credentials. */
import { defineTable, type Storage } from '../../../storage/table.js';
import { nameFor } from '../mount-key.js';
import type { Failures } from './rules.js';

/** One at most for each user or role, named by the HMAC of its alias. */
export const failures = defineTable<Failures & { readonly alias: string }>({
  prefix: 'login-failures/',
  format: 1,
});

/**
 * Names that nobody has are locked too, or a lock would tell which exist. They share 256 records,
 * so they take bounded room and cannot push out the count of a real user. Such a name may be a
 * mistyped password, so only a part of its HMAC is kept.
 */
const strangers = defineTable<readonly (Failures & { readonly digest: string })[]>({
  prefix: 'login-strangers/',
  format: 1,
});

const STRANGERS_PER_RECORD = 64;

/** Who claims to log in. */
export interface Claimant {
  readonly alias: string;
  readonly exists: boolean;
}

export interface Tally {
  /** The same for one claimant at each login. */
  readonly name: string;
  readonly failures: Failures | undefined;
  readonly save: (next: Failures) => void;
}

export async function tallyOf(storage: Storage, { alias, exists }: Claimant): Promise<Tally> {
  const name = await nameFor(storage, 'failures', alias);
  if (exists) {
    return {
      name,
      failures: await storage.get(failures, name),
      save: (next) => storage.put(failures, name, { ...next, alias }),
    };
  }
  const [shared, digest] = [name.slice(0, 2), name.slice(2, 18)];
  const all = (await storage.get(strangers, shared)) ?? [];
  return {
    name,
    failures: all.find((entry) => entry.digest === digest),
    save(next) {
      const others = all.filter((entry) => entry.digest !== digest);
      storage.put(strangers, shared, [...others, { ...next, digest }].slice(-STRANGERS_PER_RECORD));
    },
  };
}

export async function forgetFailures(storage: Storage, alias: string): Promise<void> {
  storage.delete(failures, await nameFor(storage, 'failures', alias));
}

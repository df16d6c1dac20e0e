/** Idle accounts are revoked first and deleted later, so that an operator can still undo it. */
import type { MountContext } from '../../../../sdk/context.js';
import { charge } from './quota.js';
import { type Account, accountKeys, accounts } from './records.js';

const ACCOUNTS_PER_PAGE = 40;

export interface TidiedPage {
  /** Where the next page starts, if there is one. */
  readonly next?: string;
  readonly accounts: number;
  readonly revoked: number;
  readonly deleted: number;
}

function fateOf(account: Account, idleSince: number): 'keep' | 'revoke' | 'delete' {
  if (account.orders > 0 || (account.closedAt ?? account.usedAt) >= idleSince) return 'keep';
  return account.status === 'valid' ? 'revoke' : 'delete';
}

export async function tidyAcme(
  { storage, now }: MountContext,
  { after, buffer }: { readonly after?: string; readonly buffer: number },
): Promise<TidiedPage> {
  const page = await storage.list(accounts, '', { after, limit: ACCOUNTS_PER_PAGE });
  let [revoked, deleted] = [0, 0];
  for (const [id, account] of page) {
    const fate = fateOf(account, now - buffer);
    if (fate === 'revoke') {
      storage.put(accounts, id, { ...account, status: 'revoked', closedAt: now });
      revoked++;
    } else if (fate === 'delete') {
      storage.delete(accounts, id);
      storage.delete(accountKeys, account.directory + account.thumbprint);
      await charge(storage, account, 'accounts', -1);
      deleted++;
    }
  }
  const next = page.length === ACCOUNTS_PER_PAGE ? page.at(-1)?.[0] : undefined;
  return { next, accounts: page.length, revoked, deleted };
}

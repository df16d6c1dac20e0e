/** Each stage of a tidy does one page in a commit, and says where the next starts. */
import type { MountContext } from '../../../../sdk/context.js';
import type { Table } from '../../../../sdk/storage.js';
import { charge } from '../acme/quota.js';
import { type Account, accountKeys, accounts } from '../acme/records.js';
import { nextEdition } from '../crl-edition.js';
import { certificateOf } from '../directory.js';
import { DirectoryEditor } from '../directory-editor.js';
import { certificates, revocations } from '../records.js';
import { revokedBuffer, type TidySettings } from './settings.js';

export const NO_COUNTS = {
  cert_store_deleted_count: 0,
  revoked_cert_deleted_count: 0,
  total_acme_account_count: 0,
  acme_account_revoked_count: 0,
  acme_account_deleted_count: 0,
};

export type Counts = Readonly<typeof NO_COUNTS>;

interface Progress {
  readonly next?: string;
  readonly counts?: Partial<Counts>;
}

type Stage = (context: MountContext, settings: TidySettings, after: string) => Promise<Progress>;

const READS_PER_PAGE = 500;
/** A revocation takes its certificate with it, and both must fit in the commit. */
const DELETIONS_PER_PAGE = 50;
const ACCOUNTS_PER_PAGE = 40;

/** These records never change, so issuing and revoking meanwhile need not restart the page. */
async function expiredIn(
  { storage }: MountContext,
  table: Table<{ readonly notAfter: number }>,
  after: string,
  cutOff: number,
): Promise<{ names: string[]; next?: string }> {
  const page = await storage.unguarded().list(table, '', { after, limit: READS_PER_PAGE });
  const expired = page.filter(([, { notAfter }]) => notAfter < cutOff).map(([name]) => name);
  const names = expired.slice(0, DELETIONS_PER_PAGE);
  if (names.length < expired.length) return { names, next: names.at(-1) };
  return { names, next: page.length === READS_PER_PAGE ? page.at(-1)?.[0] : undefined };
}

/** Idle accounts are revoked first and deleted later, so that an operator can still undo it. */
function fateOf(account: Account, idleSince: number): 'keep' | 'revoke' | 'delete' {
  if (account.orders > 0 || (account.closedAt ?? account.usedAt) >= idleSince) return 'keep';
  return account.status === 'valid' ? 'revoke' : 'delete';
}

/** By the setting that asks for each, in the order in which they run. */
export const STAGES = {
  async tidy_revoked_certs(context, settings, after) {
    const cutOff = context.now - revokedBuffer(settings);
    const { names, next } = await expiredIn(context, revocations, after, cutOff);
    for (const name of names) {
      context.storage.delete(revocations, name);
      context.storage.delete(certificates, name.slice(name.indexOf('/') + 1));
    }
    if (names.length > 0) await nextEdition(context);
    return { next, counts: { revoked_cert_deleted_count: names.length } };
  },

  async tidy_cert_store(context, settings, after) {
    const cutOff = context.now - settings.safety_buffer;
    const { names, next } = await expiredIn(context, certificates, after, cutOff);
    // One that was revoked stays on the CRL.
    for (const serial of names) context.storage.delete(certificates, serial);
    return { next, counts: { cert_store_deleted_count: names.length } };
  },

  async tidy_expired_issuers(context, settings) {
    const editor = await DirectoryEditor.open(context);
    const { issuers, defaultIssuer } = editor.directory;
    const cutOff = context.now - settings.issuer_safety_buffer;
    const expired = issuers.filter(
      (issuer) => issuer.id !== defaultIssuer && certificateOf(issuer).notAfter < cutOff,
    );
    for (const issuer of expired) editor.removeIssuer(issuer);
    if (expired.length > 0) await editor.save();
    return {};
  },

  async tidy_acme({ storage, now }, settings, after) {
    const page = await storage.list(accounts, '', { after, limit: ACCOUNTS_PER_PAGE });
    const counts = { ...NO_COUNTS, total_acme_account_count: page.length };
    for (const [id, account] of page) {
      const fate = fateOf(account, now - settings.acme_account_safety_buffer);
      if (fate === 'revoke') {
        storage.put(accounts, id, { ...account, status: 'revoked', closedAt: now });
        counts.acme_account_revoked_count++;
      } else if (fate === 'delete') {
        storage.delete(accounts, id);
        storage.delete(accountKeys, account.directory + account.thumbprint);
        await charge(storage, account, 'accounts', -1);
        counts.acme_account_deleted_count++;
      }
    }
    return { next: page[ACCOUNTS_PER_PAGE - 1]?.[0], counts };
  },
} satisfies Partial<Record<keyof TidySettings, Stage>>;

export type StageName = keyof typeof STAGES;

export function runStage(name: StageName, ...args: Parameters<Stage>): Promise<Progress> {
  return STAGES[name](...args);
}

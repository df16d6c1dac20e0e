/** Revokes by prefix, and then goes through the records that they ended, a page at a time. */
import { ApiError } from '../../../../common/api/error.js';
import { MINUTE } from '../../../../common/duration.js';
import type { Mount } from '../../sdk/context.js';
import type { NextPage } from '../../sdk/route.js';
import type { Table } from '../../storage/table.js';
import type { SystemJobContext } from '../context.js';
import { isAuthPath } from '../mounts/paths.js';
import { namespaceStorage } from '../namespaces.js';
import {
  type PrefixRevocation,
  revocationsOf,
  ends,
  issueOf,
  saveRevocations,
} from '../tokens/prefix-revocations.js';
import { revokeToken, tokens } from '../tokens/records.js';
import { endsLease, endSoon, leases } from './records.js';

/** Every request reads them, and one record holds them. */
const MAX_PENDING = 512;
/** Ending a token takes six writes, and a lease on a secret four. */
const ENDED_PER_COMMIT = 18;
const RECORDS_PER_READ = 2 * ENDED_PER_COMMIT;
const READS_PER_COMMIT = 16;
/** How long a secrets engine gets to revoke a secret whose lease is to go in any case. */
const FORCE_PATIENCE = MINUTE;

/** The argument of a job, as JSON. This is a stored format. */
interface Sweep extends PrefixRevocation {
  readonly force?: boolean;
  readonly after?: string;
}

type Stage = 'sweepTokens' | 'sweepLeases';

/** A transaction, and the namespace whose leases it ends. */
type Place = Pick<SystemJobContext, 'root' | 'builtIn' | 'namespace'>;

function queue(context: Place, name: Stage, sweep: Sweep): void {
  const { schedule, now } = context.builtIn(context.namespace, 'sys/');
  schedule({ name, argument: JSON.stringify(sweep), at: now });
}

async function addRevocation(
  context: Place,
  what: Omit<PrefixRevocation, 'epoch'>,
): Promise<PrefixRevocation> {
  const { epoch, pending } = await revocationsOf(context.root, context.namespace);
  // A team must not be able to put off the end of its own tokens.
  if (pending.length >= MAX_PENDING && !what.everyToken) {
    throw new ApiError(429, `${MAX_PENDING} revocations are being finished here: try again later`);
  }
  const revocation = { ...what, epoch: epoch + 1 };
  saveRevocations(context.root, context.namespace, {
    epoch: revocation.epoch,
    pending: [...pending, revocation],
  });
  return revocation;
}

export async function revokeByPrefix(
  context: SystemJobContext,
  prefix: string,
  force: boolean,
): Promise<void> {
  queue(context, 'sweepTokens', { ...(await addRevocation(context, { prefix })), force });
}

/** Ends the service tokens, and the leases of every token. Gives the first epoch that it spares. */
export async function revokeEveryToken(context: Place): Promise<number> {
  const revocation = await addRevocation(context, { prefix: 'auth', everyToken: true });
  queue(context, 'sweepTokens', revocation);
  return revocation.epoch;
}

/** Ends the tokens or leases that a mount issued. `mount` has the path that it had until now. */
export async function endIssuedBy(
  context: SystemJobContext,
  mount: Mount,
  fate: 'moved' | 'removed',
): Promise<void> {
  const isAuth = isAuthPath(mount.path);
  const storage = namespaceStorage(context.root, context.namespace);
  if (!isAuth && (await storage.children(leases, mount.path, { limit: 1 })).length === 0) return;
  const what = { prefix: mount.path.slice(0, -1), mountId: mount.id };
  // What a removed mount issued is void without a revocation.
  const revocation =
    fate === 'moved'
      ? await addRevocation(context, what)
      : { ...what, epoch: Number.MAX_SAFE_INTEGER };
  queue(context, isAuth ? 'sweepTokens' : 'sweepLeases', revocation);
}

/** The next records to end, and where to go on from. Undefined when there are no more after them. */
async function nextEnded<T>(
  context: SystemJobContext,
  table: Table<T>,
  { prefix, after }: { prefix: string; after: string | undefined },
  isEnded: (record: T) => boolean,
): Promise<{ found: T[]; after: string | undefined }> {
  const storage = namespaceStorage(context.root, context.namespace);
  const found: T[] = [];
  for (let reads = 0; reads < READS_PER_COMMIT; reads++) {
    // Nothing that is issued now falls under the revocation, so logins must not hold up the sweep.
    const page = await storage.unguarded().list(table, prefix, { after, limit: RECORDS_PER_READ });
    for (const [name, record] of page) {
      after = name;
      // Read by name, so that the commit depends on this record.
      const current = isEnded(record) ? await storage.get(table, name) : undefined;
      if (current && found.push(current) === ENDED_PER_COMMIT) return { found, after };
    }
    if (page.length < RECORDS_PER_READ) return { found, after: undefined };
  }
  return { found, after };
}

export async function sweepTokens(context: SystemJobContext, argument: string): Promise<void> {
  const sweep = JSON.parse(argument) as Sweep;
  const from = { prefix: '', after: sweep.after };
  const { found, after } = await nextEnded(context, tokens, from, (token) =>
    ends(sweep, issueOf(token)),
  );
  for (const token of found) await revokeToken(context, token);
  queue(context, after === undefined ? 'sweepLeases' : 'sweepTokens', { ...sweep, after });
}

export async function sweepLeases(context: SystemJobContext, argument: string): Promise<NextPage> {
  const { root, namespace, now } = context;
  const sweep = JSON.parse(argument) as Sweep;
  const from = { prefix: sweep.everyToken ? '' : sweep.prefix, after: sweep.after };
  const { found, after } = await nextEnded(context, leases, from, (lease) =>
    endsLease(sweep, lease),
  );
  for (const lease of found) {
    endSoon(context, lease);
    if (sweep.force) {
      context.schedule({ name: 'dropLease', argument: lease.id, at: now + FORCE_PATIENCE });
    }
  }
  if (after !== undefined) return { next: JSON.stringify({ ...sweep, after }) };

  const revocations = await revocationsOf(root, namespace);
  const pending = revocations.pending.filter(({ epoch }) => epoch !== sweep.epoch);
  if (pending.length < revocations.pending.length)
    saveRevocations(root, namespace, { ...revocations, pending });
  return { next: undefined };
}

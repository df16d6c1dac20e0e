import type { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { blame, messageOf, UsageError } from '../../../common/errors.js';
import { connect } from '../../connect.js';
import { type ClientFlags, connectionOf } from '../../flags/client.js';
import { Migration } from './migration.js';
import type { Selection } from './plan.js';
import { Report } from './report.js';
import { sideOf } from './task.js';

export interface MigrateFlags extends ClientFlags, Selection {
  readonly from: string;
  readonly fromToken: string;
  readonly fromNamespace?: string;
  readonly fromCaFile?: string;
  readonly dryRun?: boolean;
}

const PROGRESS_INTERVAL = 5 * SECOND;

/** False when something was left out. */
export async function runMigrate(flags: MigrateFlags): Promise<boolean> {
  const { dryRun = false, fromNamespace = '' } = flags;
  const to = connectionOf(flags);
  const target = connect(to);
  const source = connect({
    address: flags.from,
    token: flags.fromToken,
    namespace: fromNamespace,
    caFile: flags.fromCaFile,
  });
  const report = new Report(dryRun, (line) => process.stdout.write(`${line}\n`));
  const progress = setInterval(() => {
    process.stderr.write(`So far: ${report.totals()}\n`);
  }, PROGRESS_INTERVAL);
  try {
    const [theirs, ours] = [
      await identify('source', source.api),
      await identify('target', target.api),
    ];
    // VAULT_ADDR, the target's default, often still names the source.
    if (!ours.version.includes('keyturn')) {
      throw new UsageError(`the target, ${to.address}, is not Keyturn: name it with --address`);
    }
    const segments = (path: string): string => path.split('/').filter(Boolean).join('/');
    if (theirs.cluster === ours.cluster && segments(fromNamespace) === segments(to.namespace)) {
      throw new UsageError('the source and the target are the same');
    }
    const servers = { source: sideOf('source', source.api), target: sideOf('target', target.api) };
    await new Migration(servers, report, dryRun).run(flags);
  } catch (error) {
    if (error instanceof UsageError) throw error;
    throw new UsageError(
      `stopped at ${messageOf(error).trim()}\n${report.totals()}. It is safe to run again`,
    );
  } finally {
    clearInterval(progress);
    source.close();
    target.close();
  }
  report.finish();
  return report.isComplete;
}

/** Sends no token: it is not yet known that this is the server which the token is for. */
async function identify(
  side: string,
  api: ApiClient,
): Promise<{ version: string; cluster: unknown }> {
  const { body } = await api
    .with({ token: undefined, namespace: '' })
    .send('read', 'sys/seal-status')
    .catch(blame(`the ${side}`));
  if (typeof body?.version !== 'string') {
    throw new UsageError(`the ${side} does not give its status, as Vault's API would`);
  }
  if (body.sealed === true) throw new UsageError(`the ${side} is sealed`);
  return { version: body.version, cluster: body.cluster_id };
}

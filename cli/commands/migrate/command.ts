import { Command } from 'commander';
import { withClientFlags } from '../../flags/client.js';
import { flag, repeatable } from '../../flags/values.js';
import type { MigrateFlags } from './run.js';

/** Told apart from 1, which means that the run itself failed. */
const INCOMPLETE = 2;

const mounts = (name: string): ReturnType<typeof flag> =>
  repeatable(flag(`--${name} <from[=to]>`, `copy this ${name} mount; can be repeated`));

export const migrateCommand = withClientFlags(new Command('migrate'))
  .description('Copy KV secrets, exportable transit keys and policies from Vault or OpenBao.')
  .addOption(flag('--from <url>', 'the source: the server to copy from').makeOptionMandatory())
  .addOption(flag('--from-token <token>', 'a token that may read the source').makeOptionMandatory())
  .addOption(flag('--from-namespace <path>', "the source's namespace to copy"))
  .addOption(flag('--from-ca-file <file>', "CA certificates for the source's TLS"))
  .addOption(mounts('kv'))
  .addOption(mounts('transit'))
  .addOption(
    flag(
      '--policies',
      'copy the ACL policies. Without --kv, --transit and --policies, everything is copied',
    ),
  )
  .addOption(flag('--dry-run', 'say what would happen, and write nothing'))
  .action(async (flags: MigrateFlags) => {
    const { runMigrate } = await import('./run.js');
    if (!(await runMigrate(flags))) process.exitCode = INCOMPLETE;
  });

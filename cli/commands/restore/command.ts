import { Command } from 'commander';
import { etcdFlags } from '../../flags/storage.js';
import { flag } from '../../flags/values.js';
import type { RestoreFlags } from './run.js';

export const restoreCommand = new Command('restore')
  .description('Check a backup, then write it into an empty etcd or data folder.')
  .argument('<file>', 'what `keyturn backup` saved')
  .addOption(flag('--identity-file <file>', 'the age private key').makeOptionMandatory())
  .addOption(flag('--seal-key-file <file>', 'first make sure that this key opens every record'))
  .addOption(flag('--dry-run', 'only check the backup; needs no store'))
  .addOption(flag('--data-dir <dir>', 'restore into this folder'));
for (const option of etcdFlags()) restoreCommand.addOption(option);
restoreCommand.action(async (file: string, flags: RestoreFlags) => {
  const { runRestore } = await import('./run.js');
  await runRestore(file, flags, (line) => process.stdout.write(`${line}\n`));
});

import { Command } from 'commander';
import { withClientFlags } from '../../flags/client.js';
import { etcdFlags } from '../../flags/storage.js';
import { flag, parseCount, repeatable } from '../../flags/values.js';
import type { BackupFlags } from './run.js';

const keygen = new Command('keygen')
  .description('Write a new private key for backups to a file, and print its public key.')
  .argument('<identity-file>', 'must not exist yet')
  .action(async (file: string) => {
    const { writeIdentity } = await import('./keygen.js');
    process.stdout.write(`${await writeIdentity(file)}\n`);
  });

export const backupCommand = new Command('backup')
  .description('Save one encrypted snapshot: through the API, or from --etcd or --data-dir.')
  .addCommand(keygen)
  .addOption(
    repeatable(flag('--recipient <keys>', 'age public keys that can open it, with commas between')),
  )
  .addOption(flag('--file <path>', 'where to save it; must not exist yet'))
  .addOption(flag('--folder <dir>', 'save it here instead, named by its time'))
  .addOption(flag('--keep <count>', 'then delete all but the newest in that folder', parseCount));
withClientFlags(backupCommand, { namespace: false });
for (const option of etcdFlags()) backupCommand.addOption(option);
backupCommand
  .addOption(flag('--data-dir <dir>', 'the data folder of an engine that is stopped'))
  .action(async (flags: BackupFlags) => {
    const { runBackup } = await import('./run.js');
    process.stdout.write(`${await runBackup(flags)}\n`);
  });

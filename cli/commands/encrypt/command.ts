import { Command } from 'commander';
import { flag } from '../../flags/values.js';
import type { EncryptOptions } from './run.js';

export const encryptCommand = new Command('encrypt')
  .description("Encrypt standard input for a KvSecret's `encrypted` field. Needs no connection.")
  .addOption(
    flag(
      '-n, --namespace <name>',
      'the only Kubernetes namespace that can use the value',
    ).makeOptionMandatory(),
  )
  .addOption(
    flag(
      '--public-key <file>',
      "a file that holds a SecretStore's status.publicKey",
    ).makeOptionMandatory(),
  )
  .addOption(flag('--keep-newline', 'keep a line break at the end of a one-line value'))
  .action(async (flags: EncryptOptions) => {
    const { encryptInput } = await import('./run.js');
    process.stdout.write(`${await encryptInput(flags)}\n`);
  });

import { Command } from 'commander';
import { type ClientFlags, connectionOf, withClientFlags } from '../../flags/client.js';
import { flag } from '../../flags/values.js';

interface Flags extends ClientFlags {
  readonly mount?: string;
  readonly format: 'text' | 'json';
}

export const statusCommand = withClientFlags(new Command('status'))
  .description("Show each transit key's versions, its rotation's progress, and what blocks it.")
  .argument('[keys...]', 'only these keys')
  .addOption(flag('--mount <path>', 'only this transit mount'))
  .addOption(flag('--format <format>', 'how to print').choices(['text', 'json']).default('text'))
  .action(async (keys: string[], flags: Flags) => {
    const { printStatus } = await import('./run.js');
    await printStatus(connectionOf(flags), { keys, mount: flags.mount }, flags.format);
  });

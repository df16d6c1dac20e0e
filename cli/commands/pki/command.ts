import { Command } from 'commander';
import { blaming } from '../../../common/errors.js';
import {
  type ClientFlags,
  connectionOf,
  stockVariable,
  withClientFlags,
} from '../../flags/client.js';
import { flag } from '../../flags/values.js';
import type { ListOptions } from './list.js';
import { type Format, FORMATS, parseFormat } from './output.js';
import { parseSwitch, StockCommand } from './stock-flags.js';

type Flags = ClientFlags & Omit<ListOptions, 'format'> & { readonly format?: Format };

const SWITCHES = [
  ['use_names', false, 'show issuers by name, where they have one'],
  ['subject_match', true, "the parent's subject must be the child's issuer"],
  ['key_id_match', true, "the parent's key id must be the child's authority key id"],
  ['direct_sign', true, "the parent's key must have signed the child; also -direct_verify"],
  ['indirect_sign', true, 'trust in the parent must suffice for the child; also -indirect-sign'],
  ['path_match', false, "the child's ca_chain must hold the parent; also -path_contains"],
] as const;

const ALIASES = {
  direct_verify: 'direct_sign',
  path_contains: 'path_match',
  ns: 'namespace',
  ca_cert: 'ca-file',
};

const listIntermediates = withClientFlags(new StockCommand('list-intermediates', ALIASES))
  .summary('Say which issuers were issued by a parent.')
  .description('Say which issuers were issued by a parent. Flags take one dash or two.')
  .argument('<parent>', 'an issuer, such as pki_root/issuer/default')
  .argument('[children...]', 'issuers or PKI mounts; by default, every PKI mount in reach')
  .addOption(
    flag('--format <format>', `${FORMATS.join(', ')}; by default, VAULT_FORMAT`, parseFormat),
  )
  .action(async (parent: string, children: string[], flags: Flags) => {
    const format =
      flags.format ??
      blaming('VAULT_FORMAT or BAO_FORMAT', () => parseFormat(stockVariable('FORMAT') ?? 'table'));
    const { printIntermediates } = await import('./list.js');
    await printIntermediates(connectionOf(flags), parent, children, { ...flags, format });
  });

for (const [name, fallback, description] of SWITCHES) {
  listIntermediates.addOption(flag(`--${name} [bool]`, description, parseSwitch).default(fallback));
}

export const pkiCommand = new Command('pki')
  .description('Examine certificate authorities.')
  .addCommand(listIntermediates);

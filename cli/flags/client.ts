/** How a command reaches an engine. It falls back on what the `vault` and `bao` commands use. */
import { readFileSync } from 'node:fs';
import { homedir } from 'node:os';
import { join } from 'node:path';
import type { Command } from 'commander';
import { orUndefined } from '../../common/errors.js';
import { PROXY_ADDRESS } from '../../common/pod.js';
import { flag } from './values.js';

export interface ClientFlags {
  readonly address?: string;
  readonly token?: string;
  readonly namespace?: string;
  readonly caFile?: string;
}

export interface Connection {
  readonly address: string;
  readonly token: string | undefined;
  readonly namespace: string;
  readonly caFile: string | undefined;
}

export function withClientFlags(command: Command, { namespace = true } = {}): Command {
  command
    .addOption(flag('--address <url>', "the engine's URL; by default, VAULT_ADDR"))
    .addOption(
      flag('--token <token>', 'the token to use; by default, VAULT_TOKEN or ~/.vault-token'),
    )
    .addOption(
      flag('--ca-file <file>', "CA certificates for the engine's TLS; by default, VAULT_CACERT"),
    );
  if (!namespace) return command;
  return command.addOption(
    flag(
      '--namespace <path>',
      'the engine namespace, such as shop/main; by default, VAULT_NAMESPACE',
    ),
  );
}

export function stockVariable(name: string): string | undefined {
  return process.env[`BAO_${name}`] || process.env[`VAULT_${name}`] || undefined;
}

/** Behind a sidecar, no token is needed. */
function savedToken(): string | undefined {
  return orUndefined(
    () => readFileSync(join(homedir(), '.vault-token'), 'utf8').trim() || undefined,
  );
}

export function connectionOf(flags: ClientFlags): Connection {
  return {
    address: flags.address ?? stockVariable('ADDR') ?? `http://${PROXY_ADDRESS}`,
    token: flags.token ?? stockVariable('TOKEN') ?? savedToken(),
    namespace: flags.namespace ?? stockVariable('NAMESPACE') ?? '',
    caFile: flags.caFile ?? stockVariable('CACERT'),
  };
}

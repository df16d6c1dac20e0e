/** The flags that say what opens the root key, and what did before a change of the seal. */
import type { Option } from 'commander';
import { UsageError } from '../../common/errors.js';
import type { AutoSeal } from '../../operator/engine/core/seal/auto.js';
import type { Seals } from '../../operator/engine/core/seal/seal.js';
import { type OutboundFlags, outboundOf } from './outbound.js';
import { readFlagFile } from './storage.js';
import { flag } from './values.js';

type Which = 'seal' | 'oldSeal';

export type TransitSealFlags = OutboundFlags &
  Readonly<Partial<Record<`${Which}Transit${'Key' | 'TokenFile' | 'CaFile'}`, string>>>;

export interface SealFlags extends TransitSealFlags {
  readonly sealKeyFile?: string;
  readonly oldSealKeyFile?: string;
  readonly oldSealShamir?: boolean;
}

const PREFIX = { seal: '--seal', oldSeal: '--old-seal' } as const;

export function transitSealFlags(): Option[] {
  return (['seal', 'oldSeal'] as const).flatMap((which) => [
    flag(
      `${PREFIX[which]}-transit-key <url>`,
      which === 'seal'
        ? 'unseal with this key of another Vault: https://HOST/v1/MOUNT/keys/NAME'
        : 'the transit key of the old seal, while you change the seal',
    ),
    flag(
      `${PREFIX[which]}-transit-token-file <file>`,
      'a file with a token that may use that transit key',
    ),
    flag(`${PREFIX[which]}-transit-ca-file <file>`, "the CA of that Vault's certificate"),
  ]);
}

export function sealFlags(): Option[] {
  return [
    flag('--seal-key-file <file>', 'unseal with this key: 32 bytes, raw, hex or base64'),
    ...transitSealFlags(),
    flag('--old-seal-key-file <file>', 'the key file of the old seal, while you change the seal'),
    flag('--old-seal-shamir', 'the old seal is unseal shares, and you are changing it'),
  ];
}

/** Undefined when no transit key is named. */
export async function transitSealOf(
  flags: TransitSealFlags,
  which: Which,
): Promise<AutoSeal | undefined> {
  const name = `${PREFIX[which]}-transit`;
  const keyUrl = flags[`${which}TransitKey`];
  const tokenFile = flags[`${which}TransitTokenFile`];
  const caFile = flags[`${which}TransitCaFile`];
  if (!keyUrl && !tokenFile && !caFile) return undefined;
  if (!keyUrl || !tokenFile) throw new UsageError(`${name}-key and ${name}-token-file go together`);
  const token = (): string => {
    const text = readFlagFile(`${name}-token-file`, tokenFile).toString().trim();
    if (/^[!-~]+$/.test(text)) return text;
    throw new UsageError(`the file of ${name}-token-file must hold a token, and nothing else`);
  };
  token();
  const ca = caFile ? (): string => readFlagFile(`${name}-ca-file`, caFile).toString() : undefined;
  ca?.();
  const { transitSeal } = await import('../../operator/engine/core/seal/transit.js');
  return transitSeal({ keyUrl, token, ca, outbound: outboundOf(flags) });
}

async function autoSealOf(flags: SealFlags, which: Which): Promise<AutoSeal | undefined> {
  const name = `${PREFIX[which]}-key-file`;
  const file = flags[`${which}KeyFile`];
  const transit = await transitSealOf(flags, which);
  if (!file) return transit;
  if (transit) throw new UsageError(`give only one of ${name} and ${PREFIX[which]}-transit-key`);
  const { keySeal, parseSealKey } = await import('../../operator/engine/core/seal/auto.js');
  return keySeal(parseSealKey(readFlagFile(name, file)));
}

export async function sealsOf(flags: SealFlags): Promise<Seals> {
  const autoSeal = await autoSealOf(flags, 'seal');
  const oldSeal = await autoSealOf(flags, 'oldSeal');
  if (!flags.oldSealShamir) return { autoSeal, oldSeal };
  if (oldSeal) throw new UsageError('give only one old seal');
  if (!autoSeal)
    throw new UsageError('--old-seal-shamir needs --seal-key-file or --seal-transit-key');
  return { autoSeal, oldSeal: 'shamir' };
}

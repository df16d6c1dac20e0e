/** Opens the engine with the seal that the installation has chosen. */
import { UsageError } from '../../common/errors.js';
import { type AutoSeal, KEY_SEAL } from '../engine/core/seal/auto.js';
import { readSealRecord, SHAMIR } from '../engine/core/seal/record.js';
import type { Seals } from '../engine/core/seal/seal.js';
import type { Sharing } from '../engine/core/seal/shares.js';
import { Engine, type EngineOptions } from '../engine/engine.js';
import { openEngine, sealOf } from './first-start.js';
import { SECRETS } from './names.js';
import type { OwnSecrets } from './own-secrets.js';

/** `secret` is the key in the operator's own Secret. */
type SealChoice = 'secret' | typeof SHAMIR | AutoSeal;

export interface SealSettings {
  readonly seal: SealChoice;
  readonly oldSeal?: SealChoice;
  readonly recovery: Sharing;
}

/**
 * Only with `secret` does the operator initialise the store. People who choose another seal want no
 * share in a Secret, so the engine waits for them.
 */
export async function openWithSeal(
  secrets: OwnSecrets,
  { seal, oldSeal: old, recovery }: SealSettings,
  options: Omit<EngineOptions, keyof Seals>,
): Promise<Engine> {
  const type = (await readSealRecord(options.store))?.type;
  const stored = type === KEY_SEAL ? 'secret' : type;
  if (old && !stored) {
    throw new UsageError(
      "an old seal is named, but etcd is empty. Check etcd's volumes, address and prefix",
    );
  }
  if (stored && stored !== nameOf(seal) && stored !== nameOf(old)) {
    throw new UsageError(
      `etcd's data has a ${stored} seal: name it as the seal, or as the old seal`,
    );
  }
  // Once the change is made, the Secret may be gone.
  const fromSecret = old === 'secret' && stored === old ? await oldKeySeal(secrets) : undefined;
  const oldSeal = old === 'secret' ? fromSecret : old;
  if (seal === 'secret') return openEngine(secrets, recovery, { ...options, oldSeal });
  return Engine.start({ ...options, autoSeal: seal === SHAMIR ? undefined : seal, oldSeal });
}

function nameOf(choice: SealChoice | undefined): string | undefined {
  return typeof choice === 'object' ? choice.type : choice;
}

async function oldKeySeal(secrets: OwnSecrets): Promise<AutoSeal> {
  const where = secrets.describe(SECRETS.seal);
  const fields = await secrets.read(SECRETS.seal);
  if (!fields) throw new UsageError(`the old seal's key, ${where}, is missing`);
  return sealOf(fields, where);
}

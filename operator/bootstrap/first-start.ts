/**
 * Opens the engine, and initialises it if this is the first start. Each step is stored before the
 * next begins and can be repeated, so any number of replicas may race or crash in here:
 *
 *   seal key -> recovery shares -> initialise etcd -> mark the seal key as used
 *
 * Nothing is served before the last step. So a key without the mark has no data to lose.
 */
import { randomBytes } from 'node:crypto';
import { blaming, UsageError } from '../../common/errors.js';
import { rfc3339 } from '../../common/time.js';
import {
  type AutoSeal,
  KEY_SEAL,
  keySeal,
  parseSealKey,
  WrongSealError,
} from '../engine/core/seal/auto.js';
import { isInitialized, readSealRecord } from '../engine/core/seal/record.js';
import { makeShares, type Sharing } from '../engine/core/seal/shares.js';
import { Engine, type EngineOptions } from '../engine/engine.js';
import { KEY_BYTES } from '../engine/storage/aead.js';
import { SECRETS } from './names.js';
import type { Fields, OwnSecrets } from './own-secrets.js';

const FORMAT = '1';

/** Rejects with a UsageError when only a person can help. Any other failure may be retried. */
export async function openEngine(
  secrets: OwnSecrets,
  recovery: Sharing,
  options: Omit<EngineOptions, 'autoSeal'>,
): Promise<Engine> {
  const { store } = options;
  const where = secrets.describe(SECRETS.seal);

  const seal = await secrets.settle(SECRETS.seal, async (present) => {
    if (present) return present;
    if ((await readSealRecord(store))?.type !== KEY_SEAL)
      return { format: FORMAT, key: randomBytes(KEY_BYTES).toString('hex') };
    // Another replica may have done all of it since we looked.
    if (await secrets.read(SECRETS.seal)) throw new Error('another replica has just initialised');
    throw new UsageError(
      `etcd holds Keyturn's data, but its seal key, ${where}, is missing. Restore that Secret ` +
        "from your backup. To give up the data for good, delete etcd's volumes instead",
    );
  });
  const autoSeal = sealOf(seal, where);
  const oldSeal = options.oldSeal ?? (seal.oldKey ? sealOf(seal, where, 'oldKey') : undefined);

  // The mark was read first, so it cannot be that of a replica which overtook us.
  const initialized = await isInitialized(store);
  if (seal.initialized !== undefined && !initialized) {
    throw new UsageError(
      `${where} has sealed data since ${seal.initialized}, but etcd is empty. Check etcd's ` +
        'volumes, address and prefix, or restore a snapshot. To start afresh, delete that Secret',
    );
  }

  const engine = await Engine.start({ ...options, autoSeal, oldSeal }).catch((error: unknown) => {
    if (!(error instanceof WrongSealError)) throw error;
    throw new UsageError(`${where} does not open etcd's data: ${error.message}`);
  });
  try {
    if (!initialized) await initialize(engine, secrets, recovery);
    // A change of the seal may be waiting for shares, or for the old seal to answer.
    if (!options.oldSeal && (await engine.status()).sealed)
      throw new Error('the engine is still sealed');
    await secrets.settle(SECRETS.seal, (present = seal) => mark(present));
    return engine;
  } catch (error) {
    await engine.close();
    throw error;
  }
}

export function sealOf(fields: Fields, where: string, field = 'key'): AutoSeal {
  const { format = FORMAT, [field]: key = '' } = fields;
  if (format !== FORMAT) throw new UsageError(`${where} was written by a later release of Keyturn`);
  return blaming(`the field "${field}" of ${where} is not usable`, () =>
    keySeal(parseSealKey(Buffer.from(key))),
  );
}

async function initialize(engine: Engine, secrets: OwnSecrets, recovery: Sharing): Promise<void> {
  const { shares = '', threshold } = await secrets.settle(
    SECRETS.recovery,
    async (present) =>
      present ?? {
        format: FORMAT,
        shares: `${(await makeShares(recovery)).join('\n')}\n`,
        threshold: String(recovery.threshold),
      },
  );
  const madeShares = shares.trim().split('\n');
  const sharing = { shares: madeShares.length, threshold: Number(threshold) };
  await engine
    .initialize({ ...sharing, madeShares, rootToken: false })
    .catch(async (error: unknown) => {
      if (!(await engine.status()).initialized) throw error;
    });
}

function mark(seal: Fields): Fields {
  if (seal.initialized !== undefined) return seal;
  return { ...seal, format: FORMAT, initialized: rfc3339(Date.now()) };
}

import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { onTestFinished } from 'vitest';
import { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import type { Operation, Transport } from '../../../common/api/types.js';
import { createLogger } from '../../../common/logger.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine, type EngineOptions } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { temporaryFolder } from '../../support/process.js';

export const ROOT = 'root-token';

export const newKeySeal = () => keySeal(randomBytes(32));

/** Gives the whole body, and throws the engine's refusal. */
export function caller(handle: Transport, token?: string) {
  return async (operation: Operation, path: string, data: any = {}): Promise<any> => {
    const response = await new ApiClient(handle, { token }).send(operation, path, data);
    if (response.status >= 300) throw ApiError.from(response);
    return response.body;
  };
}

export type ReplicaSet = Awaited<ReturnType<typeof openReplicaSet>>;
export type Replica = Awaited<ReturnType<ReplicaSet['replica']>>;

/** An empty store, and replicas on it in this process, until the test ends. */
export async function openReplicaSet() {
  const folder = temporaryFolder();
  const logs: string[] = [];
  const logger = createLogger('debug', { write: (line) => void logs.push(line) });
  const store = await openStore({ dataDir: folder }, logger);
  const engines: Engine[] = [];
  onTestFinished(async () => {
    for (const engine of engines) await engine.close();
    await store.close();
    rmSync(folder, { recursive: true, force: true });
  });

  async function replica(options: Partial<EngineOptions> = {}) {
    const engine = await Engine.start({ store, logger, ...options });
    engines.push(engine);
    const call = caller(engine.handle);
    const root = caller(engine.handle, ROOT);
    return {
      engine,
      /** Sends no token. */
      call,
      root,
      put: (name: string) => root('write', `kv/${name}`, { name }),
      get: async (name: string) => (await root('read', `kv/${name}`)).data.name,
      async unseal(shares: readonly string[], migrate = false) {
        for (const key of shares) await call('write', 'sys/unseal', { key, migrate });
        return this;
      },
    };
  }

  return {
    store,
    logs,
    logger,
    replica,
    /** The first replica, unsealed, with `kv/before` written. Two of the three shares are a quorum. */
    async initialize(options: Partial<EngineOptions> = {}) {
      const first = await replica(options);
      const { shares } = await first.engine.initialize({
        shares: 3,
        threshold: 2,
        rootToken: ROOT,
      });
      await first.unseal(shares);
      await first.root('write', 'sys/mounts/kv', { type: 'kv' });
      await first.put('before');
      return { first, shares };
    },
  };
}

/** Sends each share to the next replica, and gives the last answer. */
export async function vote(
  replicas: Replica[],
  path: string,
  nonce: string,
  shares: readonly string[],
) {
  let answer;
  for (const [index, key] of shares.entries()) {
    answer = await replicas[index % replicas.length]!.call('write', path, { key, nonce });
  }
  return answer;
}

export async function rekey(
  replicas: Replica[],
  shares: readonly string[],
  settings = {},
  base = 'sys/rekey',
) {
  const wanted = { secret_shares: 3, secret_threshold: 2, ...settings };
  const { nonce } = await replicas[0]!.call('write', `${base}/init`, wanted);
  return vote(replicas, `${base}/update`, nonce, shares.slice(0, 2));
}

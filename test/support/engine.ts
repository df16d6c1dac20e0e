import { randomBytes } from 'node:crypto';
import { rmSync } from 'node:fs';
import { ApiClient } from '../../common/api/client.js';
import { createLogger } from '../../common/logger.js';
import { keySeal } from '../../operator/engine/core/seal/auto.js';
import { Engine, type EngineOptions } from '../../operator/engine/engine.js';
import { openStore, type StoreOptions } from '../../operator/engine/storage/open.js';
import { serveApi } from '../../operator/http/server.js';
import { temporaryFolder } from './process.js';

export type TestEngine = Awaited<ReturnType<typeof startEngine>>;

export interface TestEngineOptions extends Pick<
  EngineOptions,
  'tokenReviewer' | 'clock' | 'outbound' | 'backends' | 'maxCubbyholeMib'
> {
  /** By default, the embedded store in a new folder. */
  storage?: StoreOptions;
}

/**
 * An initialised, unsealed engine in this process, with nothing mounted. Its clock stands still
 * until `advance` moves it, unless a clock is given.
 */
export async function startEngine({ storage, ...options }: TestEngineOptions = {}) {
  const rootToken = 'root-token';
  const folder = storage ? undefined : temporaryFolder();
  const logs: string[] = [];
  const logger = createLogger('debug', { write: (line) => void logs.push(line) });
  let now = Date.UTC(2030, 0, 1);
  const clock = options.clock ?? (() => now);
  const store = await openStore(storage ?? { dataDir: folder! }, logger);
  const settings = { ...options, store, logger, clock, autoSeal: keySeal(randomBytes(32)) };
  const closers: { close(): Promise<void> }[] = [store];

  /** Another replica on the same store. */
  const replica = async () => {
    const engine = await Engine.start(settings);
    closers.unshift(engine);
    return { engine, client: new ApiClient(engine.handle, { token: rootToken }) };
  };
  const { engine, client } = await replica();
  await engine.initialize({ shares: 1, threshold: 1, rootToken });

  return {
    engine,
    /** Has the root token. */
    client,
    rootToken,
    store,
    logs,
    logger,
    clock,
    replica,
    /** Moves the clock. Jobs that fall due run within a second, or at `engine.runDueJobs()`. */
    advance: (milliseconds: number) => void (now += milliseconds),
    /** Serves the first replica over HTTP. */
    async listen(port = 0) {
      const server = await serveApi({ engine, logger, listen: { host: '127.0.0.1', port } });
      closers.unshift(server);
      return server;
    },
    /** The names of the stored records, in order. */
    async keys(prefix = 'data/') {
      const entries = await store.range({ prefix }, { limit: 1_000_000, keysOnly: true });
      return entries.map(({ key }) => key);
    },
    async close() {
      for (const closer of closers) await closer.close();
      if (folder) rmSync(folder, { recursive: true, force: true });
    },
  };
}

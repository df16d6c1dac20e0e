/** The one place where the engine, the controllers and sidecars share a process. */
import { existsSync } from 'node:fs';
import { mkdir, writeFile } from 'node:fs/promises';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { isLoopback, type ListenAddress } from '../../../common/address.js';
import { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { messageOf, UsageError } from '../../../common/errors.js';
import type { Logger, LogLevel } from '../../../common/logger.js';
import { KV_MOUNT } from '../../../common/names.js';
import { sleep } from '../../../common/time.js';
import { KINDS, readyCondition } from '../../../crds/index.js';
import { openFolder } from '../../../operator/cluster/folder/open.js';
import type { Cluster } from '../../../operator/cluster/port.js';
import { withConsole } from '../../../operator/console/serve.js';
import { ensureMount } from '../../../operator/controllers/engine.js';
import { CONTROLLER_POLICY, startControllers } from '../../../operator/controllers/index.js';
import { SYSTEM_TIMERS } from '../../../operator/engine/core/clock.js';
import { keySeal } from '../../../operator/engine/core/seal/auto.js';
import { Engine } from '../../../operator/engine/engine.js';
import { openStore } from '../../../operator/engine/storage/open.js';
import { StoreError } from '../../../operator/engine/storage/store.js';
import { serveApi } from '../../../operator/http/server.js';
import { type OutboundFlags, outboundOf } from '../../flags/outbound.js';
import { type CapacityFlags, type EtcdFlags, etcdOptions } from '../../flags/storage.js';
import { terminated } from '../../signals.js';
import { hintsFor } from './hints.js';
import { Identities } from './identities.js';
import { rootTokenOf, sealKeyFor, useRootToken } from './keys.js';
import { createTextLogger, say } from './output.js';
import { Sidecars } from './sidecars.js';

export interface DevFlags extends EtcdFlags, CapacityFlags, OutboundFlags {
  readonly filename: readonly string[];
  readonly out: string;
  readonly listen: ListenAddress;
  readonly rootToken?: string;
  readonly dataDir: string;
  readonly vaultAgentStore?: string;
  readonly logLevel: LogLevel;
}

interface Context {
  readonly flags: DevFlags;
  readonly logger: Logger;
  readonly identities: Identities;
  readonly signal: AbortSignal;
  /** Each runs at the end, also after a failure, the last one first. */
  readonly atExit: (close: () => Promise<void>) => void;
}

const MOUNT_POLICY = `path "sys/mounts*" { capabilities = ["create", "read", "update"] }`;

export async function runDev(flags: DevFlags): Promise<void> {
  const missing = flags.filename.find((path) => !existsSync(path));
  if (missing !== undefined) throw new UsageError(`-f ${missing}: no such file or folder`);
  if (flags.rootToken === '') throw new UsageError('--root-token cannot be empty');

  const stopping = new AbortController();
  void terminated().then(() => stopping.abort());
  const closers: (() => Promise<void>)[] = [];
  try {
    await run({
      flags,
      logger: createTextLogger(flags.logLevel),
      identities: new Identities(),
      signal: stopping.signal,
      atExit: (close) => closers.unshift(close),
    });
  } catch (error) {
    throw error instanceof StoreError ? new UsageError(error.message) : error;
  } finally {
    for (const close of closers) await close();
  }
}

async function run(context: Context): Promise<void> {
  const { flags, logger, identities, signal, atExit } = context;
  const { filename: paths, out, dataDir, vaultAgentStore } = flags;
  const { engine, url } = await startEngine(context);
  const { clock } = engine;

  const stateFile = join(dataDir, 'resources.json');
  let manifestErrors = 0;
  const folder = await openFolder({
    paths,
    ignored: [out, dataDir],
    stateFile,
    logger: createTextLogger(flags.logLevel, () => manifestErrors++),
    clock,
  });
  const { cluster } = folder;
  const token = engine.grantLocal('controllers', CONTROLLER_POLICY);
  const controllers = startControllers({
    cluster,
    api: new ApiClient(engine.handle, { token }),
    subscribe: (request, onEvent) => engine.subscribe({ ...request, token }, onEvent),
    logger,
    clock,
  });
  atExit(() => controllers.stop());
  // A sidecar that starts before its store exists only fills the screen with refusals.
  await waitUntil(() => hasSettled(cluster), 20 * SECOND, signal);

  if (paths.length > 0) await makePrivateFolder('--out', out);
  const sidecars = new Sidecars({ engineUrl: url, out, identities, logger, vaultAgentStore });
  atExit(() => sidecars.update([]));
  await sidecars.update(cluster.workloads());
  const following = folder.follow(() => sidecars.update(cluster.workloads()), signal);

  let unrendered = sidecars.all().length;
  for (const { sidecar } of sidecars.all()) void sidecar.ready.then(() => unrendered--);
  const waiting = (): number =>
    unrendered + conditionsOf(cluster).filter((ready) => ready?.status !== 'True').length;
  await waitUntil(() => waiting() === 0, 3 * SECOND, signal);
  const [first] = sidecars.all();
  const hints = first ? hintsFor(cluster, first) : [];
  if (hints.length > 0)
    say(`\nTry, in another terminal:\n${hints.map((h) => `  ${h}\n`).join('')}`);
  say(readyLine(paths.length > 0, manifestErrors + sidecars.failed + waiting()));
  await following;
}

/** Scripts wait for the first word, so it stays whatever went wrong. */
function readyLine(hasManifests: boolean, problems: number): string {
  const line = `Ready. ${hasManifests ? 'Edits to the manifests apply as you save. ' : ''}Ctrl-C stops.`;
  if (problems === 0) return line;
  return `${line} But ${problems === 1 ? '1 problem remains' : `${problems} problems remain`}: see the log.`;
}

async function startEngine(context: Context): Promise<{ engine: Engine; url: string }> {
  const { flags, logger, identities, signal, atExit } = context;
  const { dataDir, listen, rootToken: chosen } = flags;
  const etcd = etcdOptions(flags);
  const outbound = { ...outboundOf(flags), allowLoopback: true };
  await makePrivateFolder('--data-dir', dataDir);
  const store = await openStore(etcd ? { etcd } : { dataDir }, logger);
  atExit(() => store.close());

  const sealKey = await sealKeyFor(store, dataDir);
  const autoSeal = keySeal(sealKey);
  const tokenReviewer = identities.review;
  const engine = await Engine.start({
    store,
    logger,
    autoSeal,
    outbound,
    tokenReviewer,
    maxCubbyholeMib: flags.maxCubbyholeMib,
    timers: SYSTEM_TIMERS,
  });
  atExit(() => engine.close());
  const rootToken = rootTokenOf(sealKey);
  if (!(await engine.status()).initialized) {
    await engine.initialize({ shares: 1, threshold: 1, rootToken });
  }
  // To give up would begin the wait again at each start.
  await waitUntil(() => !engine.guard?.isInDoubt(), Infinity, signal);

  const api = new ApiClient(engine.handle, { token: engine.grantLocal('dev', MOUNT_POLICY) });
  await ensureMount(api, 'sys/mounts', KV_MOUNT, { type: 'kv', options: { version: '2' } });
  await useRootToken(api.with({ token: rootToken }), dataDir, chosen);

  const server = await serveApi({ engine, listen, logger, fallback: withConsole() });
  atExit(() => server.close());
  engine.presence.start(`${hostname()}:${server.address.port}`);
  if (!isLoopback(listen.host)) logger.warn('the API is open to the network, without TLS');
  say(`The engine keeps its data in ${etcd ? 'etcd' : dataDir}. To use it with vault or bao:`);
  say(`  export VAULT_ADDR=${server.url}`);
  say(`  export VAULT_TOKEN=${chosen === undefined ? rootToken : '<your --root-token>'}`);
  say(`The console is at ${server.url}/ui, and takes that token.`);
  return { engine, url: server.url };
}

/** A folder that is made here will hold secrets, so git is told to pass it over. */
async function makePrivateFolder(flag: string, path: string): Promise<void> {
  try {
    const made = await mkdir(path, { recursive: true, mode: 0o700 });
    if (made !== undefined) await writeFile(join(path, '.gitignore'), '*\n');
  } catch (error) {
    throw new UsageError(`${flag}: ${messageOf(error)}`);
  }
}

/** The Ready condition of each resource, if it is about the present spec. */
function conditionsOf(cluster: Cluster): ReturnType<typeof readyCondition>[] {
  return KINDS.flatMap((kind) => cluster.list(kind)).map(({ metadata, status }) =>
    status?.observedGeneration === metadata.generation ? readyCondition(status) : undefined,
  );
}

/** Every resource has been reconciled, and none is only waiting for another. */
function hasSettled(cluster: Cluster): boolean {
  const conditions = conditionsOf(cluster);
  const stuck = conditions.some(
    (ready) => ready?.reason === 'DataLost' || ready?.reason === 'NamespaceNotOwned',
  );
  return conditions.every((ready) => ready && (stuck || ready.reason !== 'StoreNotReady'));
}

/** Gives up without a word: the log says what is in the way. */
async function waitUntil(done: () => boolean, limit: number, signal: AbortSignal): Promise<void> {
  const deadline = performance.now() + limit;
  while (!done() && !signal.aborted && performance.now() < deadline) await sleep(20, signal);
}

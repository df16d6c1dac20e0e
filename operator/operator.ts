/** One replica in a cluster: the order in which its parts start and stop. */
import { hostname } from 'node:os';
import type { ListenAddress } from '../common/address.js';
import { ApiClient } from '../common/api/client.js';
import { blaming } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { sleep } from '../common/time.js';
import { createApp } from './app.js';
import { setAdministrators, SETUP_POLICY } from './bootstrap/administrators.js';
import { BACKUPS_POLICY, declareBackups } from './bootstrap/backups.js';
import type { CertificateSettings } from './bootstrap/certificates.js';
import { keepTrying } from './bootstrap/keep-trying.js';
import { SERVICE_PORT, serviceHost } from './bootstrap/names.js';
import { OwnSecrets } from './bootstrap/own-secrets.js';
import { openWithSeal, type SealSettings } from './bootstrap/seal-choice.js';
import { setStdoutAudit, STDOUT_AUDIT_POLICY } from './bootstrap/stdout-audit.js';
import { TlsKeeper } from './bootstrap/tls-keeper.js';
import { expiryOf } from './bootstrap/x509.js';
import { apiServerUrls } from './cluster/kubernetes/addresses.js';
import { KubernetesApi } from './cluster/kubernetes/api.js';
import { tokenReviewer } from './cluster/kubernetes/token-review.js';
import type { ObjectKey } from './cluster/port.js';
import { withConsole } from './console/serve.js';
import { SYSTEM_TIMERS } from './engine/core/clock.js';
import type { OutboundSettings } from './engine/core/outbound/client.js';
import { lastKnown } from './engine/core/outbound/last-known.js';
import { checkSharing } from './engine/core/seal/shares.js';
import type { Engine } from './engine/engine.js';
import type { EtcdOptions, EtcdTls } from './engine/storage/etcd/members.js';
import { openStore } from './engine/storage/open.js';
import type { Limits } from './http/limits.js';
import { Load } from './http/load.js';
import { serveApi } from './http/server.js';
import { Leadership } from './leadership.js';
import { Metrics } from './metrics.js';
import type { SidecarDefaults } from './webhook/sidecar.js';

export interface OperatorOptions extends CertificateSettings, SealSettings {
  readonly kubeconfig?: string;
  readonly namespace: string;
  readonly listen: ListenAddress;
  readonly etcd: EtcdOptions;
  readonly administrators: readonly ObjectKey[];
  readonly kubernetesSecrets: boolean;
  readonly auditStdout: boolean;
  readonly backups: boolean;
  readonly sidecar: Omit<SidecarDefaults, 'engineUrl'>;
  /** How long to go on serving after the signal, while Kubernetes stops routing calls here. */
  readonly shutdownDelay: number;
  readonly maxCubbyholeMib?: number;
  readonly limits?: Limits;
  readonly outbound?: OutboundSettings;
  readonly logger: Logger;
}

interface Parts {
  readonly api: KubernetesApi;
  readonly tls: TlsKeeper;
  readonly engine: Engine;
  readonly etcdTls: () => EtcdTls | undefined;
  readonly appoint: () => Promise<void>;
}

/** Resolves after the signal has aborted and all has stopped. */
export async function runOperator(options: OperatorOptions, stop: AbortSignal): Promise<void> {
  const { namespace, logger } = options;
  const attempt = <T>(goal: string, step: () => Promise<T>): Promise<T> =>
    keepTrying(goal, step, logger, stop);
  blaming('recovery shares', () => checkSharing(options.recovery));
  const api = KubernetesApi.connect(options.kubeconfig);
  const closers: (() => void | Promise<void>)[] = [() => api.close()];
  try {
    // Before etcd is asked anything: the chart's etcd cannot start without its certificate.
    const secrets = new OwnSecrets(api, namespace);
    const tls = await attempt('get certificates', () => TlsKeeper.open(api, secrets, options));

    const supplied = options.etcd.tls;
    const etcdTls = (): EtcdTls | undefined =>
      tls.current.etcd ?? (typeof supplied === 'function' ? supplied() : supplied);
    const first = etcdTls();
    const etcd = { ...options.etcd, tls: first && ((): EtcdTls => etcdTls() ?? first) };
    const store = await openStore({ etcd }, logger);
    closers.unshift(() => store.close());

    const outbound = { ...options.outbound, apiServers: lastKnown(() => apiServerUrls(api)) };
    const engine = await attempt('open the data in etcd', () =>
      openWithSeal(secrets, options, {
        store,
        logger,
        outbound,
        timers: SYSTEM_TIMERS,
        tokenReviewer: tokenReviewer(api),
        maxCubbyholeMib: options.maxCubbyholeMib,
      }),
    );
    closers.unshift(() => engine.close());
    process.on('SIGHUP', () => engine.reopenAuditDevices());

    // Here, so that a replica is ready only once they can log in. And again by each new leader,
    // because during an upgrade a replica of the old release may start last.
    const setup = new ApiClient(engine.handle, { token: engine.grantLocal('setup', SETUP_POLICY) });
    const audit = setup.with({ token: engine.grantLocal('setup', STDOUT_AUDIT_POLICY) });
    const backups = setup.with({ token: engine.grantLocal('setup', BACKUPS_POLICY) });
    const appoint = async (): Promise<void> => {
      await setStdoutAudit(audit, options.auditStdout);
      await declareBackups(backups, options.backups);
      await setAdministrators(setup, options.administrators);
    };
    await attempt('set up auditing and the administrators', async () => {
      // A sealed replica must listen, to be given its shares.
      if ((await engine.status()).sealed) {
        logger.warn('sealed: not ready until it is unsealed');
        return;
      }
      // So must one with a wrong clock, to say so and to count among the others.
      await engine.guard?.firstVerdict();
      if (!engine.guard?.isWrong()) await appoint();
    });

    await serve(options, { api, tls, engine, etcdTls, appoint }, stop);
  } catch (error) {
    if (!stop.aborted || error !== stop.reason) throw error;
  } finally {
    for (const close of closers) await close();
  }
}

async function serve(options: OperatorOptions, parts: Parts, stop: AbortSignal): Promise<void> {
  const { namespace, listen, logger } = options;
  const { api, tls, engine } = parts;
  // Anyone may probe, so callers share a check: a stalled etcd would pile them up.
  let check: Promise<boolean> | undefined;
  const isUnsealed = (): Promise<boolean> =>
    (check ??= engine
      .status()
      .then(
        async ({ sealed }) => {
          await engine.guard?.firstVerdict();
          return !sealed;
        },
        () => false,
      )
      .finally(() => (check = undefined)));
  const clockDoubt = (): string | undefined => engine.guard?.doubt();
  const isClockInDoubt = (): boolean => clockDoubt() !== undefined;
  const isReady = async (): Promise<boolean> =>
    !stop.aborted && (await isUnsealed()) && !isClockInDoubt();
  const load = new Load(logger, options.limits);

  const leadership = new Leadership({
    api,
    engine,
    logger,
    ownNamespace: namespace,
    secrets: options.kubernetesSecrets,
    isFit: isReady,
    prepare: parts.appoint,
  });
  const metrics = new Metrics({
    load,
    isReady,
    isClockInDoubt,
    leading: () => leadership.cluster,
    expiries: () => expiries(parts),
    storageUse: engine.storageUse,
  });
  const webhooks = {
    sidecar: { ...options.sidecar, engineUrl: `https://${serviceHost(namespace)}:${SERVICE_PORT}` },
    ca: () => tls.current.serving.ca,
    answered: metrics.answered,
  };
  const server = await serveApi({
    engine: {
      handle: metrics.measured(engine.handle),
      subscribe: engine.subscribe,
      screen: engine.screen,
    },
    listen,
    load,
    tls: tls.current.serving,
    logger,
    fallback: withConsole(
      createApp({ isReady, clockDoubt, registry: metrics.registry, webhooks, logger }),
    ),
  });
  engine.presence.start(`${hostname()}:${server.address.port}`);
  logger.info({ url: server.url }, 'listening');

  await Promise.all([
    leadership.run(stop),
    tls.run((next) => server.setTls(next), logger, stop, isClockInDoubt),
  ]);
  logger.info('draining');
  await sleep(options.shutdownDelay);
  await server.close();
}

function expiries({ tls, etcdTls }: Parts): Record<string, number> {
  const { serving } = tls.current;
  const etcd = etcdTls();
  const inUse = {
    serving: serving.cert,
    'serving-ca': serving.ca,
    'etcd-client': etcd?.cert,
    'etcd-ca': etcd?.ca,
  };
  return Object.fromEntries(
    Object.entries(inUse).flatMap(([name, pem]) => (pem ? [[name, expiryOf(String(pem))]] : [])),
  );
}

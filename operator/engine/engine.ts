/** One replica of the engine: requests and events go in and out through this alone. */
import { setMaxListeners } from 'node:events';
import { ApiError } from '../../common/api/error.js';
import type { ApiEvent, ApiRequest, ApiResponse, Subscription } from '../../common/api/types.js';
import type { Logger } from '../../common/logger.js';
import type { Clock } from '../../common/time.js';
import { backendOf, backendTypes } from './backends.js';
import { Auditor } from './core/audit/auditor.js';
import { ClockGuard, type Timers } from './core/clock.js';
import type { Replica } from './core/context.js';
import { OpenResources } from './core/mounts/resources.js';
import { OutboundClient, type OutboundSettings } from './core/outbound/client.js';
import { checkPath } from './core/path.js';
import { Presence } from './core/presence.js';
import { scopeOf } from './core/scope.js';
import { type InitOptions, initializeStore } from './core/seal/initialize.js';
import { KeyringKeeper } from './core/seal/keyring.js';
import { Seal, type Seals } from './core/seal/seal.js';
import { createTokenKeys } from './core/token-keys.js';
import { DEFAULT_CUBBYHOLE_MIB } from './core/tokens/cubbyhole.js';
import { createRootToken } from './core/tokens/store.js';
import { auditedSubscription } from './pipeline/audited.js';
import { Callers } from './pipeline/callers.js';
import { requireClock } from './pipeline/clock-gate.js';
import { asApiError } from './pipeline/envelope.js';
import { EventHub } from './pipeline/events/hub.js';
import type { StreamRequest } from './pipeline/events/subscriber.js';
import { JobRunner, reportBackground } from './pipeline/jobs.js';
import { outsideOf } from './pipeline/outside.js';
import { serve } from './pipeline/pipeline.js';
import { Screen } from './pipeline/screen.js';
import type { Hook, Services } from './pipeline/services.js';
import type { TokenReviewer } from './sdk/auth/token-reviewer.js';
import type { BackendType } from './sdk/route.js';
import type { StorageUse } from './storage/capacity.js';
import type { Database } from './storage/database.js';
import type { Store } from './storage/store.js';
import { Recorder } from './system/activity/recorder.js';
import { receipts } from './system/receipts.js';
import type { Initialized, SealContext } from './system/seal/context.js';
import { dispatch } from './system/seal/dispatch.js';
import { AttemptRateLimit } from './system/seal/rate-limit.js';
import { sealRoutes } from './system/seal/routes.js';

export interface EngineOptions extends Seals {
  /** Whoever opened it closes it, after the engine. */
  readonly store: Store;
  readonly logger: Logger;
  readonly clock?: Clock;
  /** With these, `clock` is checked against them and against the other replicas' clocks. */
  readonly timers?: Timers;
  /** Without one, the Kubernetes auth method refuses every login. */
  readonly tokenReviewer?: TokenReviewer;
  readonly outbound?: OutboundSettings;
  readonly maxCubbyholeMib?: number;
  /** What can be mounted beside those in backends.ts. */
  readonly backends?: readonly BackendType[];
}

interface Unsealed {
  readonly services: Services;
  readonly events: EventHub;
  readonly jobs: JobRunner;
  readonly keyring: KeyringKeeper;
  close(): void;
}

export class Engine {
  /** Once started, it puts this replica in the list at `sys/replicas`. */
  readonly presence: Presence;
  readonly screen = new Screen(() => {
    // By a wrong clock a good token looks expired, and a 403 is not tried on another replica.
    if (this.guard?.isWrong()) throw new ApiError(503, this.guard.doubt() ?? '');
    return this.seal.opened?.services;
  });
  /** Whatever runs beside the engine tells the time by this, which a jump does not move. */
  readonly clock: Clock;
  readonly guard: ClockGuard | undefined;
  private readonly callers = new Callers();
  private readonly attemptLimit = new AttemptRateLimit();
  private readonly seal: Seal<Unsealed>;
  private sealRequested = false;

  private constructor(private readonly options: EngineOptions) {
    const { clock = Date.now, timers, logger } = options;
    this.guard = timers && new ClockGuard(clock, timers, logger);
    this.clock = this.guard?.now ?? clock;
    this.seal = new Seal({ ...options, clock: this.clock, open: (database) => this.run(database) });
    const database = (): Database | undefined => this.seal.opened?.services.database;
    this.presence = new Presence(database, this.clock, logger, this.guard);
  }

  /** Rejects with a WrongSealError when the auto seal does not fit the store. */
  static async start(options: EngineOptions): Promise<Engine> {
    const engine = new Engine(options);
    await engine.seal.start();
    return engine;
  }

  /** Never rejects. */
  readonly handle = async (request: ApiRequest): Promise<ApiResponse> => {
    try {
      checkPath(request.path);
      const early = request.path.startsWith('sys/') && (await this.serveSealRoute(request));
      if (early && request.path !== 'sys/health') return early;
      if (this.guard?.isInDoubt()) await requireClock(this.guard, request);
      return early || (await serve(this.unsealed().services, request));
    } catch (error) {
      return asApiError(error, this.options.logger).toResponse();
    } finally {
      if (this.sealRequested && request.path === 'sys/seal') {
        this.sealRequested = false;
        this.seal.seal();
      }
    }
  };

  readonly subscribe = async (
    request: StreamRequest,
    onEvent: (event: ApiEvent) => void,
  ): Promise<Subscription> => {
    try {
      if (this.guard?.isInDoubt()) await requireClock(this.guard);
      const { services, events } = this.unsealed();
      return await auditedSubscription(services, events, request, onEvent);
    } catch (error) {
      throw asApiError(error, this.options.logger);
    }
  };

  /** Rejects when storage is out of reach. */
  async status(): Promise<{ initialized: boolean; sealed: boolean }> {
    const { initialized, sealed } = await this.seal.status();
    return { initialized, sealed };
  }

  /** Undefined while the replica is sealed, or cannot measure storage. Never rejects. */
  readonly storageUse = async (): Promise<StorageUse | undefined> =>
    this.seal.opened?.services.database.capacity.report();

  /** With `rootToken: false` no root token is made. With an auto seal, the replica unseals. */
  async initialize(options: InitOptions & { rootToken?: string | false }): Promise<Initialized> {
    const now = this.clock();
    let rootToken = '';
    const shares = await initializeStore(this.options, options, now, async (transaction) => {
      const scope = scopeOf(transaction, now);
      createTokenKeys(scope.root);
      if (options.rootToken !== false) rootToken = await createRootToken(scope, options.rootToken);
    });
    this.options.logger.info('initialised');
    // The shares exist nowhere else, so no failure may keep them from the caller.
    await this.seal.unsealAutomatically().catch(() => undefined);
    return { shares, rootToken };
  }

  /** A token with this policy, for a part of this process. It is valid on this replica alone. */
  grantLocal(name: string, policy: string): string {
    return this.callers.grantLocal(name, policy);
  }

  /** Jobs run by themselves. This is for a caller that has moved the clock. */
  async runDueJobs(): Promise<void> {
    const { jobs, keyring } = this.unsealed();
    await jobs.runDue();
    await keyring.check();
  }

  /** For SIGHUP, after a log was rotated. */
  reopenAuditDevices(): void {
    this.seal.opened?.services.auditor.reopen();
  }

  async close(): Promise<void> {
    await this.presence.stop();
    await this.seal.close();
  }

  private unsealed(): Unsealed {
    if (!this.seal.opened) throw new ApiError(503, 'Vault is sealed');
    return this.seal.opened;
  }

  private serveSealRoute(request: ApiRequest): Promise<ApiResponse | undefined> {
    const { store, logger } = this.options;
    const context: SealContext = {
      seal: this.seal,
      initialize: (sharing) => this.initialize(sharing),
      transact: (work) =>
        this.unsealed().services.database.transact((transaction) =>
          work(scopeOf(transaction, this.clock())),
        ),
      rateLimit: (pgpKeys) => this.attemptLimit.spend(pgpKeys, this.clock()),
      storageType: store.type,
      storageUse: this.storageUse,
      now: this.clock(),
      log: (event) => logger.info({ remoteAddress: request.remoteAddress }, event),
      logger,
    };
    return dispatch(sealRoutes, context, request);
  }

  private run(database: Database): Unsealed {
    const { clock, callers, presence } = this;
    const { logger, tokenReviewer, backends = [] } = this.options;
    const types = [...backendTypes(tokenReviewer), ...backends];
    const replica: Replica = {
      store: database.store,
      logger,
      maxCubbyholeMib: this.options.maxCubbyholeMib ?? DEFAULT_CUBBYHOLE_MIB,
      backendTypes: types,
      backendOf: (mount) => backendOf(types, mount),
      outsideOf: (namespace, mount) => outsideOf(services, namespace, mount),
      seal: () => void (this.sealRequested = true),
    };
    const stopping = new AbortController();
    // Each piece of work outside a transaction listens to it.
    setMaxListeners(0, stopping.signal);
    const auditor = new Auditor(clock, logger);
    const recorder = new Recorder(database, clock, logger);
    const isInDoubt = (): boolean => this.guard?.isInDoubt() ?? false;
    // A client that was counted in a wrong month would end the right one.
    const counting: Hook = {
      ended: (...request) => (isInDoubt() ? Promise.resolve() : recorder.ended(...request)),
    };
    const resources = new OpenResources(database, (error) => reportBackground(logger, error));
    const services: Services = {
      database,
      clock,
      logger,
      signal: stopping.signal,
      callers,
      replica,
      auditor,
      presence,
      resources,
      outbound: ({ path }) => new OutboundClient(this.options.outbound, path),
      hooks: [receipts, counting],
    };
    const events = new EventHub(services);
    const jobs = new JobRunner(services, isInDoubt);
    const keyring = new KeyringKeeper(database, clock, logger, isInDoubt);
    void this.guard?.watch(database, stopping.signal);
    const close = (): void => {
      keyring.stop();
      stopping.abort(new ApiError(503, 'Vault is sealed'));
      resources.close();
      recorder.stop();
      events.close();
      auditor.close();
      database.close();
    };
    return { services, events, jobs, keyring, close };
  }
}

/** One replica of the engine: requests and events go in and out through this alone. */
import { ApiError } from '../../common/api/error.js';
import type { ApiEvent, ApiRequest, ApiResponse, Subscription } from '../../common/api/types.js';
import type { Logger } from '../../common/logger.js';
import type { Clock } from '../../common/time.js';
import type { TokenReviewer } from './auth/kubernetes/reviewer.js';
import { findRoute, inputOf, unsupported } from './backend/router.js';
import { backendOf, backendTypes } from './backends.js';
import { EventHub } from './events/hub.js';
import type { StreamRequest } from './events/subscriber.js';
import { Callers } from './pipeline/callers.js';
import { asApiError } from './pipeline/envelope.js';
import { JobRunner } from './pipeline/jobs.js';
import { checkPath } from './pipeline/path.js';
import { serve, type Services } from './pipeline/pipeline.js';
import { scopeOf } from './pipeline/scope.js';
import type { AutoSeal } from './seal/auto.js';
import { type InitOptions, initializeStore } from './seal/initialize.js';
import { type Initialized, sealRoutes } from './seal/routes.js';
import { Seal } from './seal/seal.js';
import type { Database } from './storage/database.js';
import type { Store } from './storage/store.js';
import type { Replica } from './system/context.js';
import { createTokenKeys } from './tokens/keys.js';
import { createRootToken } from './tokens/store.js';

export interface EngineOptions {
  /** Whoever opened it closes it, after the engine. */
  readonly store: Store;
  readonly logger: Logger;
  readonly clock?: Clock;
  readonly autoSeal?: AutoSeal;
  /** Without one, the Kubernetes auth method refuses every login. */
  readonly tokenReviewer?: TokenReviewer;
}

interface Unsealed {
  readonly services: Services;
  readonly events: EventHub;
  readonly jobs: JobRunner;
  close(): void;
}

export class Engine {
  private readonly clock: Clock;
  private readonly callers = new Callers();
  private readonly seal: Seal<Unsealed>;
  private sealRequested = false;

  private constructor(private readonly options: EngineOptions) {
    this.clock = options.clock ?? Date.now;
    this.seal = new Seal({ ...options, open: (database) => this.run(database) });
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
      return await this.unsealed().events.subscribe(request, onEvent);
    } catch (error) {
      throw asApiError(error, this.options.logger);
    }
  };

  /** Rejects when storage is out of reach. */
  async status(): Promise<{ initialized: boolean; sealed: boolean }> {
    const { initialized, sealed } = await this.seal.status();
    return { initialized, sealed };
  }

  /** With `rootToken: false` no root token is made. With an auto seal, the replica unseals. */
  async initialize(options: InitOptions & { rootToken?: string | false }): Promise<Initialized> {
    const now = this.clock();
    let rootToken = '';
    const shares = await initializeStore(this.options, options, now, async (transaction) => {
      const scope = scopeOf(transaction, now);
      if (options.rootToken === false) createTokenKeys(scope.root);
      else rootToken = await createRootToken(scope, options.rootToken);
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
  runDueJobs(): Promise<void> {
    return this.unsealed().jobs.runDue();
  }

  close(): Promise<void> {
    return this.seal.close();
  }

  private unsealed(): Unsealed {
    if (!this.seal.opened) throw new ApiError(503, 'Vault is sealed');
    return this.seal.opened;
  }

  private async serveSealRoute(request: ApiRequest): Promise<ApiResponse | undefined> {
    const match = findRoute(sealRoutes, request.operation, request.path);
    if (!match) return undefined;
    const handler = match.route.handlers[request.operation];
    if (!handler) throw unsupported(match);
    const context = {
      seal: this.seal,
      initialize: (sharing: InitOptions) => this.initialize(sharing),
      storageType: this.options.store.type,
      now: this.clock(),
    };
    const result = await handler(context, inputOf(match, request.data));
    return { status: result?.status ?? 200, body: result?.body };
  }

  private run(database: Database): Unsealed {
    const { clock, callers } = this;
    const { logger, tokenReviewer } = this.options;
    const types = backendTypes(tokenReviewer);
    const replica: Replica = {
      backendTypes: types,
      backendOf: (mount) => backendOf(types, mount),
      activeTerm: () => database.barrier.active,
      rotateKeyring: () => database.rotateKeyring(clock()),
      seal: () => void (this.sealRequested = true),
    };
    const services = { database, clock, callers, replica };
    const events = new EventHub(services, logger);
    const jobs = new JobRunner(services, logger);
    const close = (): void => {
      jobs.stop();
      events.close();
      database.close();
    };
    return { services, events, jobs, close };
  }
}

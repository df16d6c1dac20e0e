/** The work that one replica does for all: the controllers, and the list of administrators. */
import { randomUUID } from 'node:crypto';
import { once } from 'node:events';
import { hostname } from 'node:os';
import { ApiClient } from '../common/api/client.js';
import type { Logger } from '../common/logger.js';
import { NAME } from './bootstrap/names.js';
import { KubernetesCluster, type KubernetesClusterOptions } from './cluster/kubernetes/cluster.js';
import { Election } from './cluster/kubernetes/election.js';
import type { Cluster } from './cluster/port.js';
import { CONTROLLER_POLICY, startControllers } from './controllers/index.js';
import type { Engine } from './engine/engine.js';

export interface LeadershipOptions extends KubernetesClusterOptions {
  readonly engine: Engine;
  readonly logger: Logger;
  readonly isFit: () => Promise<boolean>;
  /** Runs at the start of each term. */
  readonly prepare: () => Promise<void>;
}

export class Leadership {
  /** Set while the controllers run here. Other replicas watch nothing. */
  cluster: Cluster | undefined;
  private readonly token: string;

  constructor(private readonly options: LeadershipOptions) {
    this.token = options.engine.grantLocal('controllers', CONTROLLER_POLICY);
  }

  run(signal: AbortSignal): Promise<void> {
    return new Election({
      ...this.options,
      lease: { namespace: this.options.ownNamespace, name: NAME },
      identity: `${hostname()}_${randomUUID()}`,
      lead: (lost) => this.leadWhileOnTime(lost),
    }).run(signal);
  }

  /** The Lease would last for seconds more, in which every resource would be marked as failing. */
  private async leadWhileOnTime(lost: AbortSignal): Promise<void> {
    const { guard } = this.options.engine;
    const doubted = new AbortController();
    const check = (): void => {
      if (guard?.isInDoubt()) doubted.abort();
    };
    guard?.on('change', check);
    try {
      await this.lead(AbortSignal.any([lost, doubted.signal]));
    } finally {
      guard?.off('change', check);
    }
  }

  private async lead(lost: AbortSignal): Promise<void> {
    const { token, options } = this;
    const { engine, logger } = options;
    const ended = lost.aborted || once(lost, 'abort');
    await options.prepare();
    const cluster = await KubernetesCluster.open(options, lost);
    // The caches may be only partly filled, and a controller would take that for deletions.
    if (lost.aborted) return;

    const controllers = startControllers({
      cluster,
      api: new ApiClient(engine.handle, { token }),
      subscribe: (request, onEvent) => engine.subscribe({ ...request, token }, onEvent),
      logger,
      clock: engine.clock,
    });
    this.cluster = cluster;
    await ended;
    this.cluster = undefined;
    await controllers.stop();
  }
}

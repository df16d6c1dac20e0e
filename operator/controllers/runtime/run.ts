import type { Kind } from '../../../crds/index.js';
import { ConflictError } from '../../cluster/port.js';
import { followEngine } from './engine-events.js';
import { Interests, objectTopic } from './interests.js';
import { type Next, WorkQueue } from './queue.js';
import { reconcile } from './reconcile.js';
import type { Controller, Services } from './types.js';

export interface RunningControllers {
  /** Starts no further reconcile, and resolves when those under way have ended. */
  stop(): Promise<void>;
}

export type AnyController = { [K in Kind]: Controller<K> }[Kind];

/**
 * Each kind has its own queue and workers, so that taking away a grant never waits behind rotations.
 * Kinds are therefore reconciled in no order. A key in a queue is a resource's topic, or the bare
 * kind, which looks for resources that were deleted unseen.
 */
export function runControllers(
  services: Services,
  controllers: readonly AnyController[],
): RunningControllers {
  const { cluster } = services;
  const interests = new Interests();
  const queues = new Map<string, WorkQueue>(controllers.map((it) => [it.kind, queueFor(it)]));

  function queueFor(controller: Controller<Kind>): WorkQueue {
    return new WorkQueue((key) => {
      const logger = services.logger.child({ resource: key });
      return work({ ...services, logger }, controller, key).catch((error: unknown) => {
        logger[error instanceof ConflictError ? 'debug' : 'warn']({ err: error }, 'will try again');
        return 'retry';
      });
    });
  }

  async function work(
    services: Services,
    controller: Controller<Kind>,
    key: string,
  ): Promise<Next> {
    const { kind } = controller;
    const [, namespace, name] = key.split('/');
    if (namespace === undefined || name === undefined) {
      for (const found of (await controller.listInEngine?.(services)) ?? []) {
        if (!cluster.get(kind, found)) enqueue(objectTopic(kind, found));
      }
      return 'forget';
    }

    interests.forget(key);
    const stored = cluster.get(kind, { namespace, name });
    if (stored)
      return reconcile(services, controller, stored, (topic) => interests.add(key, topic));
    await controller.removed?.(services, { namespace, name });
    return 'forget';
  }

  function enqueue(key: string): void {
    const [kind = ''] = key.split('/');
    queues.get(kind)?.add(key);
  }

  function enqueueAll(): void {
    for (const { kind } of controllers) {
      for (const { metadata } of cluster.list(kind)) enqueue(objectTopic(kind, metadata));
      enqueue(kind);
    }
  }

  function changed(topic: string): void {
    for (const key of interests.keysFor(topic)) enqueue(key);
  }

  const unwatch = cluster.watch((change) => {
    const topic = objectTopic(change.kind, change);
    enqueue(topic);
    changed(topic);
  });
  const stopping = new AbortController();
  const following = followEngine(services, { changed, opened: enqueueAll }, stopping.signal);
  enqueueAll();

  return {
    async stop() {
      unwatch();
      stopping.abort();
      await Promise.all([...[...queues.values()].map((queue) => queue.stop()), following]);
    },
  };
}

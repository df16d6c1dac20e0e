import type { Kind } from '../../../crds/index.js';
import { ConflictError, type ObjectKey } from '../../cluster/port.js';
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

/** A key in the queue is a resource's topic, or a bare kind for that controller's `listInEngine`. */
export function runControllers(
  services: Services,
  controllers: readonly AnyController[],
): RunningControllers {
  const { cluster } = services;
  const byKind = new Map<string, Controller<Kind>>(controllers.map((c) => [c.kind, c]));
  const interests = new Interests();
  const queue = new WorkQueue(async (key) => {
    const logger = services.logger.child({ resource: key });
    try {
      return await work({ ...services, logger }, key);
    } catch (error) {
      logger[error instanceof ConflictError ? 'debug' : 'warn']({ err: error }, 'will try again');
      return 'retry';
    }
  });

  async function work(services: Services, key: string): Promise<Next> {
    const [kind = '', namespace, name] = key.split('/');
    const controller = byKind.get(kind);
    if (!controller) return 'forget';
    if (namespace === undefined || name === undefined) {
      for (const found of (await controller.listInEngine?.(services)) ?? []) {
        if (!cluster.get(controller.kind, found)) enqueue(kind, found);
      }
      return 'forget';
    }

    interests.forget(key);
    const stored = cluster.get(controller.kind, { namespace, name });
    if (stored) {
      const follow = (topic: string): void => interests.add(key, topic);
      return reconcile({ services, controller, stored, follow });
    }
    await controller.removed?.(services, { namespace, name });
    return 'forget';
  }

  function enqueue(kind: string, { namespace, name }: ObjectKey): void {
    if (byKind.has(kind)) queue.add(objectTopic(kind, namespace, name));
  }

  function enqueueAll(): void {
    for (const { kind } of controllers) {
      for (const { metadata } of cluster.list(kind)) enqueue(kind, metadata);
      queue.add(kind);
    }
  }

  function changed(topic: string): void {
    for (const key of interests.keysFor(topic)) queue.add(key);
  }

  const unwatch = cluster.watch((change) => {
    enqueue(change.kind, change);
    changed(objectTopic(change.kind, change.namespace, change.name));
  });
  const stopping = new AbortController();
  const following = followEngine(services, { changed, opened: enqueueAll }, stopping.signal);
  enqueueAll();

  return {
    async stop() {
      unwatch();
      stopping.abort();
      await Promise.all([queue.stop(), following]);
    },
  };
}

import type { ApiEvent } from '../../../common/api/types.js';
import { SECOND } from '../../../common/duration.js';
import { backoff, sleep } from '../../../common/time.js';
import { engineTopic } from './interests.js';
import type { Services } from './types.js';

export interface EngineListener {
  changed(topic: string): void;
  /** The stream has opened. Whatever happened before went unheard. */
  opened(): void;
}

/** Follows the events of every store until the signal aborts. */
export async function followEngine(
  { subscribe, logger }: Services,
  listener: EngineListener,
  signal: AbortSignal,
): Promise<void> {
  const request = { namespace: '', eventType: '*', namespaces: ['*'] };
  for (let failures = 1; !signal.aborted; failures++) {
    try {
      const subscription = await subscribe(request, (event) => {
        for (const topic of topicsOf(event)) listener.changed(topic);
      });
      const close = (): void => subscription.close();
      signal.addEventListener('abort', close);
      if (signal.aborted as boolean) close();
      failures = 1;
      listener.opened();
      await subscription.closed;
      signal.removeEventListener('abort', close);
    } catch (error) {
      logger.warn({ err: error }, 'cannot follow the engine, so drift is found late');
    }
    await sleep(backoff(failures, SECOND, 30 * SECOND), signal);
  }
}

function topicsOf({ data }: ApiEvent): string[] {
  const { path, modified } = data.event.metadata;
  if (path === undefined || modified === 'false') return [];
  // KV version 1 has no segment for the route.
  const subject = data.event_type.startsWith('kv-v1/')
    ? path
    : path.split('/').toSpliced(1, 1).join('/');
  return [engineTopic(data.namespace, subject)];
}

/** One stream of the store's events, reopened for as long as the sidecar runs. */
import { ApiError } from '../common/api/error.js';
import type { ApiEvent, Subscribe } from '../common/api/types.js';
import { SECOND } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import type { Logger } from '../common/logger.js';
import { backoff, sleep } from '../common/time.js';
import { LoginError, type Session } from './session.js';

export interface Listener {
  onEvent(event: ApiEvent): void;
  /** Events may have been missed: read everything again. */
  resync(): void;
}

export interface FollowOptions {
  readonly subscribe: Subscribe;
  readonly session: Session;
  readonly namespace: string;
  readonly listeners: readonly Listener[];
  readonly logger: Logger;
}

/** A stream that lasted this long was healthy, so the next pause is short again. */
const HEALTHY_AFTER = 10 * SECOND;

export async function followEvents(options: FollowOptions, signal: AbortSignal): Promise<void> {
  const { subscribe, session, namespace, listeners, logger } = options;
  let lastProblem: string | undefined;
  for (let failures = 0; !signal.aborted;) {
    let token = '';
    try {
      token = await session.token();
      const subscription = await subscribe({ namespace, token, eventType: '*' }, (event) => {
        for (const listener of listeners) listener.onEvent(event);
      });
      const opened = performance.now();
      const close = (): void => subscription.close();
      signal.addEventListener('abort', close);
      if (signal.aborted as boolean) close();
      lastProblem = undefined;
      // Reading only after the stream is open leaves no moment in which a change goes unseen.
      for (const listener of listeners) listener.resync();
      const reason = await subscription.closed;
      signal.removeEventListener('abort', close);
      logger.debug({ reason }, 'the event stream ended');
      if (performance.now() - opened > HEALTHY_AFTER) failures = 0;
    } catch (error) {
      if (error instanceof ApiError && error.status === 403) {
        await session.discardIfInvalid(token).catch(() => false);
      }
      if (!(error instanceof LoginError) && messageOf(error) !== lastProblem) {
        lastProblem = messageOf(error);
        logger.warn(`changes will arrive late, because the event stream is closed: ${lastProblem}`);
      }
    }
    await sleep(backoff(++failures, 250, 10 * SECOND), signal);
  }
}

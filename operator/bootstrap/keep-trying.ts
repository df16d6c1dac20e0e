import { SECOND } from '../../common/duration.js';
import { UsageError } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { backoff, sleep } from '../../common/time.js';

/**
 * Repeats a step that waits for etcd or Kubernetes, and logs why. Rejects with a UsageError from
 * the step, which no retry can mend, and with the signal's reason.
 */
export async function keepTrying<T>(
  goal: string,
  step: () => Promise<T>,
  logger: Logger,
  signal: AbortSignal,
): Promise<T> {
  for (let failures = 1; ; failures++) {
    signal.throwIfAborted();
    try {
      return await step();
    } catch (error) {
      if (error instanceof UsageError) throw error;
      logger.warn({ err: error }, `cannot ${goal} yet`);
    }
    await sleep(backoff(failures, 250, 3 * SECOND), signal);
  }
}

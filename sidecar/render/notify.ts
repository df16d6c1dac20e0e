/** Tells the app that files have changed, by an HTTP call or a signal. It never holds up a render. */
import { request } from 'node:http';
import type { Hook, PodFile } from '../../common/annotations/files.js';
import { SECOND } from '../../common/duration.js';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import { sleep } from '../../common/time.js';
import { Loop } from '../loop.js';
import type { Metrics } from '../metrics.js';
import { sendSignal } from './signal.js';

export interface NotifierOptions {
  readonly files: readonly PodFile[];
  readonly sendsSignals: boolean;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

/** Files that change together are announced together. */
const GATHER = 100;
const TIMEOUT = 10 * SECOND;

export class Notifier {
  private readonly hooks = new Map<string, { loop: Loop; pending: Set<string> }>();
  private stopping?: AbortSignal;

  constructor(private readonly options: NotifierOptions) {
    for (const { notify: hook } of options.files) {
      if (!hook) continue;
      const pending = new Set<string>();
      const warn = (problem: string): void => options.logger.warn(problem);
      const loop = new Loop(() => this.announce(hook, pending), warn);
      this.hooks.set(JSON.stringify(hook), { loop, pending });
    }
  }

  changed({ file, notify }: PodFile): void {
    const hook = notify && this.hooks.get(JSON.stringify(notify));
    hook?.pending.add(file);
    hook?.loop.wake();
  }

  async run(signal: AbortSignal): Promise<void> {
    this.stopping = signal;
    await Promise.all([...this.hooks.values()].map(({ loop }) => loop.run(signal)));
  }

  private async announce(hook: Hook, pending: Set<string>): Promise<void> {
    if (pending.size === 0) return;
    const { sendsSignals, metrics, logger } = this.options;
    await sleep(GATHER, this.stopping);
    const files = [...pending].sort();
    pending.clear();
    try {
      if ('url' in hook) await post(hook.url, files, this.stopping);
      else if (sendsSignals) await sendSignal(hook);
      else throw new Error(`outside a pod no signal is sent; send ${hook.signal} yourself`);
    } catch (error) {
      metrics.add('notifications_total', { result: 'failure' });
      // A signal is not sent again: it could end a program that is only starting.
      if ('url' in hook) for (const file of files) pending.add(file);
      const problem = `cannot tell the app that ${files.join(', ')} changed: ${messageOf(error)}`;
      throw new Error(problem, { cause: error });
    }
    metrics.add('notifications_total', { result: 'success' });
    logger.info({ files }, 'notified');
  }
}

/** Follows no redirect, so the call stays on loopback. */
function post(url: string, files: readonly string[], signal?: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const headers = { 'content-type': 'application/json' };
    const call = request(url, { method: 'POST', headers, agent: false, timeout: TIMEOUT, signal });
    call.on('response', ({ statusCode = 0 }) => {
      if (statusCode >= 200 && statusCode < 300) resolve();
      else reject(new Error(`its hook answered ${statusCode}`));
      call.destroy();
    });
    call.on('timeout', () => call.destroy(new Error('its hook did not answer in time')));
    call.on('error', reject).end(JSON.stringify({ files }));
  });
}

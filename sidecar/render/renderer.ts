/** Keeps each file equal to its source. A failure leaves the last good file in place. */
import type { PodFile } from '../../common/annotations/files.js';
import type { ApiEvent } from '../../common/api/types.js';
import { SECOND } from '../../common/duration.js';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Listener } from '../events.js';
import { Loop } from '../loop.js';
import type { Metrics } from '../metrics.js';
import type { Notifier } from './notify.js';
import { publish } from './publish.js';
import { changedPath, type Reading, type Source } from './source.js';

export interface RendererOptions {
  readonly sources: readonly Source[];
  readonly dir: string;
  /** Each source is rendered only until it has succeeded. */
  readonly once: boolean;
  readonly notifier: Notifier;
  readonly metrics: Metrics;
  readonly logger: Logger;
}

export class Renderer implements Listener {
  /** Resolves once every file has been rendered. */
  readonly rendered: Promise<unknown>;
  private readonly loops = new Map<Source, Loop>();

  constructor(private readonly options: RendererOptions) {
    const { sources, once, metrics, logger } = options;
    const firstRender = (source: Source): Promise<void> =>
      new Promise((resolve) => {
        let finished = false;
        const step = async (): Promise<number> => {
          if (finished) return Infinity;
          const { renewAt = Infinity } = await this.render(source);
          finished = once;
          resolve();
          return renewAt - Date.now();
        };
        for (const { file } of source.files) metrics.set('file_current', 0, { file });
        this.loops.set(source, new Loop(step, (problem) => logger.warn(source.label, problem)));
      });
    this.rendered = Promise.all(sources.map(firstRender));
  }

  async run(signal: AbortSignal): Promise<void> {
    const parts = [...this.loops.values(), this.options.notifier];
    await Promise.all(parts.map((part) => part.run(signal)));
  }

  onEvent(event: ApiEvent): void {
    const path = changedPath(event);
    if (path !== undefined) this.changed(path);
  }

  changed(path: string): void {
    for (const [source, loop] of this.loops) if (source.dependsOn(path)) loop.wake();
  }

  resync(): void {
    for (const loop of this.loops.values()) loop.wake();
  }

  private async render(source: Source): Promise<Reading<PodFile>> {
    const reading = await source.read().catch((error: unknown) => {
      for (const file of source.files) this.record(file, 'failed');
      throw error;
    });
    const problems: string[] = [];
    for (const file of source.files) {
      try {
        await this.write(file, reading, source);
      } catch (error) {
        this.record(file, 'failed');
        problems.push(`cannot render ${file.file}: ${messageOf(error)}`);
      }
    }
    if (problems.length > 0) throw new Error(problems.join('; '));
    return reading;
  }

  private async write(file: PodFile, reading: Reading<PodFile>, { label }: Source): Promise<void> {
    const { dir, notifier, metrics, logger } = this.options;
    const { version, expiresAt } = reading;
    let written = false;
    for (const output of reading.outputs(file)) {
      const outcome = await publish(dir, output.file, output.content, output.mode);
      written ||= outcome !== 'unchanged';
      // A file that is new is there before the app starts.
      if (outcome === 'changed') notifier.changed(file);
    }
    if (written) logger.info({ file: file.file, ...label, version }, 'rendered');
    if (version !== undefined) metrics.set('file_version', version, { file: file.file });
    if (expiresAt !== undefined) {
      metrics.set('certificate_expiry_timestamp_seconds', expiresAt / SECOND, { file: file.file });
    }
    this.record(file, written ? 'written' : 'unchanged');
  }

  private record({ file }: PodFile, result: 'written' | 'unchanged' | 'failed'): void {
    const { metrics } = this.options;
    metrics.add('renders_total', { file, result });
    metrics.set('file_current', result === 'failed' ? 0 : 1, { file });
    if (result === 'failed') return;
    metrics.set('file_checked_timestamp_seconds', Date.now() / SECOND, { file });
  }
}

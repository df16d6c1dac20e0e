/** Keeps each annotated file equal to its secret. A failure leaves the last good file in place. */
import type { SecretFile } from '../../common/annotations.js';
import type { ApiEvent } from '../../common/api/types.js';
import { messageOf } from '../../common/errors.js';
import type { Logger } from '../../common/logger.js';
import type { Listener } from '../events.js';
import { changedSecret, type KvReader } from '../kv.js';
import { Loop } from '../loop.js';
import { contentOf } from './formats.js';
import { publish } from './publish.js';

export interface RendererOptions {
  readonly kv: KvReader;
  readonly dir: string;
  readonly files: readonly SecretFile[];
  readonly logger: Logger;
}

export class Renderer implements Listener {
  /** Resolves once every file has been rendered. */
  readonly rendered: Promise<unknown>;
  /** One for each secret: its files come from one read, and no other secret holds them up. */
  private readonly loops = new Map<string, Loop>();

  constructor(private readonly options: RendererOptions) {
    const paths = [...new Set(options.files.map(({ path }) => path))];
    const firstRender = (path: string): Promise<void> =>
      new Promise((resolve) => {
        const warn = (problem: string): void => options.logger.warn({ secret: path }, problem);
        this.loops.set(path, new Loop(() => this.render(path).then(resolve), warn));
      });
    this.rendered = Promise.all(paths.map(firstRender));
  }

  async run(signal: AbortSignal): Promise<void> {
    await Promise.all([...this.loops.values()].map((loop) => loop.run(signal)));
  }

  onEvent(event: ApiEvent): void {
    this.loops.get(changedSecret(event) ?? '')?.wake();
  }

  resync(): void {
    for (const loop of this.loops.values()) loop.wake();
  }

  private async render(path: string): Promise<void> {
    const { kv, dir, files, logger } = this.options;
    const { data, version } = await kv.read(path);
    const problems: string[] = [];
    for (const file of files.filter((candidate) => candidate.path === path)) {
      try {
        if (await publish(dir, file.file, contentOf(file, data))) {
          logger.info({ file: file.file, secret: path, version }, 'rendered');
        }
      } catch (error) {
        problems.push(`cannot render ${file.file}: ${messageOf(error)}`);
      }
    }
    if (problems.length > 0) throw new Error(problems.join('; '));
  }
}

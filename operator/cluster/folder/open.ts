import type { Logger } from '../../../common/logger.js';
import { type Clock, sleep } from '../../../common/time.js';
import { Applier } from './applier.js';
import { FolderCluster } from './cluster.js';
import { formatProblem } from './problem.js';
import { Scanner } from './scanner.js';
import { StateFile } from './state-file.js';

const SCAN_INTERVAL = 200;

export interface FolderOptions {
  /** Files and folders of manifests. */
  readonly paths: readonly string[];
  /** Folders below those that hold no manifests. */
  readonly ignored: readonly string[];
  /** Where statuses are kept between runs. */
  readonly stateFile: string;
  readonly logger: Logger;
  readonly clock: Clock;
}

export interface ManifestFolder {
  readonly cluster: FolderCluster;
  /** Applies each edit until the signal aborts, and calls back after it. */
  follow(onChange: () => Promise<void>, signal: AbortSignal): Promise<void>;
}

/** Resolves with the manifests applied. Each problem is logged once, for as long as it stands. */
export async function openFolder(options: FolderOptions): Promise<ManifestFolder> {
  const { paths, logger, clock } = options;
  const stateFile = await StateFile.open(options.stateFile);
  const cluster = new FolderCluster(stateFile, clock, logger);
  const scanner = new Scanner(paths, options.ignored);
  const applier = new Applier(cluster, stateFile, paths);
  let reported = new Set<string>();

  async function scan(): Promise<boolean> {
    const { problems, changed } = applier.update(await scanner.scan(), clock());
    const current = new Set(problems.map(formatProblem));
    for (const problem of current) if (!reported.has(problem)) logger.error(problem);
    if (reported.size > 0 && current.size === 0) logger.info('Every manifest is valid again.');
    reported = current;
    if (changed) await stateFile.save();
    return changed;
  }

  await scan();
  return {
    cluster,
    async follow(onChange, signal) {
      while (!signal.aborted) {
        try {
          if (await scan()) await onChange();
        } catch (error) {
          logger.error({ err: error }, 'cannot apply the manifests');
        }
        await sleep(SCAN_INTERVAL, signal);
      }
    },
  };
}

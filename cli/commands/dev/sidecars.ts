/** Keeps a real sidecar running for each annotated workload. */
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import {
  AnnotationError,
  parseAnnotations,
  type PodSettings,
} from '../../../common/annotations/index.js';
import type { Logger } from '../../../common/logger.js';
import { podOf } from '../../../operator/cluster/folder/cluster.js';
import type { WorkloadManifest } from '../../../operator/cluster/folder/manifests.js';
import { startLocalSidecar } from '../../../sidecar/local.js';
import type { Sidecar } from '../../../sidecar/sidecar.js';
import type { Identities } from './identities.js';
import { say } from './output.js';

export interface RunningSidecar {
  readonly workload: WorkloadManifest;
  readonly settings: PodSettings;
  readonly dir: string;
  readonly sidecar: Sidecar;
  readonly token: string;
}

interface Options {
  readonly engineUrl: string;
  readonly out: string;
  readonly identities: Identities;
  readonly logger: Logger;
  readonly vaultAgentStore?: string;
}

export class Sidecars {
  /** By `<namespace>/<workload>`. */
  private readonly running = new Map<string, RunningSidecar>();
  /** A sidecar that is restarted keeps its port, so that an app keeps its VAULT_ADDR. */
  private readonly ports = new Map<string, number>();
  /** How many workloads asked for a sidecar at the last update, and got none. */
  failed = 0;

  constructor(private readonly options: Options) {}

  all(): RunningSidecar[] {
    return [...this.running.values()];
  }

  /** Files are left when a workload goes: its volumes may hold the only copy of something. */
  async update(workloads: readonly WorkloadManifest[]): Promise<void> {
    const { logger, identities } = this.options;
    this.failed = 0;
    const wanted = new Map<string, [WorkloadManifest, PodSettings]>();
    for (const workload of workloads) {
      const id = `${workload.namespace}/${workload.name}`;
      const settings = this.settingsOf(id, workload);
      if (settings && wanted.has(id)) {
        this.failed++;
        logger.error(
          { workload: id },
          `this ${workload.kind} gets no sidecar: another workload has its name and folder`,
        );
      } else if (settings) {
        wanted.set(id, [workload, settings]);
      }
    }

    for (const [id, { workload, sidecar, token }] of this.running) {
      if (isDeepStrictEqual(workload, wanted.get(id)?.[0])) continue;
      this.running.delete(id);
      await sidecar.close();
      identities.withdraw(token);
    }
    for (const [id, [workload, settings]] of wanted) {
      if (!this.running.has(id)) await this.start(id, workload, settings);
    }
  }

  /** Keyturn's own annotations were checked when the manifest was read, but not Vault Agent's. */
  private settingsOf(id: string, { annotations }: WorkloadManifest): PodSettings | undefined {
    try {
      return parseAnnotations(annotations, this.options.vaultAgentStore);
    } catch (error) {
      if (!(error instanceof AnnotationError)) throw error;
      this.failed++;
      this.options.logger.error({ workload: id, err: error }, 'cannot start its sidecar');
      return undefined;
    }
  }

  private async start(
    id: string,
    workload: WorkloadManifest,
    settings: PodSettings,
  ): Promise<void> {
    const { engineUrl, out, identities } = this.options;
    const logger = this.options.logger.child({ workload: id });
    const dir = join(out, workload.namespace, workload.name);
    const token = identities.issue(podOf(workload));
    try {
      const sidecar = await startLocalSidecar({
        address: engineUrl,
        podNamespace: workload.namespace,
        serviceAccount: workload.serviceAccountName,
        readJwt: () => Promise.resolve(token),
        settings,
        dir,
        volumeMounts: workload.volumeMounts,
        listen: { host: '127.0.0.1', port: this.ports.get(id) ?? 0 },
        logger,
      });
      this.ports.set(id, Number(new URL(sidecar.url).port));
      this.running.set(id, { workload, settings, dir, sidecar, token });
      say(`Sidecar of ${id}: ${sidecar.url}, with its files in ${dir}`);
    } catch (error) {
      this.failed++;
      this.ports.delete(id);
      identities.withdraw(token);
      logger.error({ err: error }, 'cannot start its sidecar');
    }
  }
}

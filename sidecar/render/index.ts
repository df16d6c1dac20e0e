import type { PodSettings } from '../../common/annotations/index.js';
import type { ApiClient } from '../../common/api/client.js';
import type { Logger } from '../../common/logger.js';
import type { KvReader } from '../kv.js';
import type { Metrics } from '../metrics.js';
import type { Session } from '../session.js';
import { certificateSource } from './certificate/source.js';
import { Wallet } from './certificate/wallet.js';
import { Notifier } from './notify.js';
import { makeFolders } from './publish.js';
import { Renderer } from './renderer.js';
import { secretSources, type Source, tokenSource } from './source.js';

export interface RenderOptions {
  readonly settings: PodSettings;
  readonly podNamespace: string;
  readonly secretsDir: string;
  /** Stands for the app's root folder, when a template is read from a file. */
  readonly templatesDir: string;
  /** What templates may read with `env`. Only in a pod is the process's own fit for that. */
  readonly environment?: NodeJS.ProcessEnv;
  /** Only in a pod are the processes in sight the app's. */
  readonly sendsSignals?: boolean;
  readonly logger: Logger;
}

interface Parts {
  readonly client: ApiClient;
  readonly kv: KvReader;
  readonly session: Session;
  readonly metrics: Metrics;
}

/** Rejects with an AnnotationError if a template has a mistake. */
export async function createRenderer(options: RenderOptions, parts: Parts): Promise<Renderer> {
  const { settings, secretsDir: dir, sendsSignals = false, logger } = options;
  const { secrets: files, agent } = settings;
  const { client, kv, session, metrics } = parts;
  for (const warning of agent?.warnings ?? []) logger.warn(warning);
  // The kubelet would make a missing one for root.
  for (const { subPath } of agent?.folders ?? []) await makeFolders(dir, subPath);

  const wallet = new Wallet(client, Date.now, (route) => renderer.changed(route));
  const podIp = options.environment?.POD_IP ?? '127.0.0.1';
  const sources: Source[] = [
    ...secretSources(
      files.filter((file) => 'path' in file),
      kv,
    ),
    ...files.filter((file) => 'token' in file).map((file) => tokenSource(file, session)),
    ...files.filter((file) => 'role' in file).map((file) => certificateSource(file, wallet, podIp)),
  ];
  for (const file of files.filter((each) => 'annotation' in each)) {
    const { TemplateSource } = await import('./template/source.js');
    sources.push(new TemplateSource(file, client, wallet, options));
  }
  const notifier = new Notifier({ files, sendsSignals, metrics, logger });
  const once = agent?.once ?? false;
  const renderer = new Renderer({ sources, dir, once, notifier, metrics, logger });
  return renderer;
}

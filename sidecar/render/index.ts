import type { ApiClient } from '../../common/api/client.js';
import type { KvReader } from '../kv.js';
import type { Metrics } from '../metrics.js';
import type { Session } from '../session.js';
import { CertificateCache } from './certificate/cache.js';
import { certificateSource } from './certificate/source.js';
import { Notifier } from './notify.js';
import { makeFolders } from './publish.js';
import { Renderer } from './renderer.js';
import { type RenderOptions, secretSources, type Source, tokenSource } from './source.js';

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

  const certificates = new CertificateCache(client, Date.now, (route) => renderer.changed(route));
  const podIp = options.environment?.POD_IP ?? '127.0.0.1';
  const sources: Source[] = [
    ...secretSources(
      files.filter((file) => 'path' in file),
      kv,
    ),
    ...files.filter((file) => 'token' in file).map((file) => tokenSource(file, session)),
    ...files
      .filter((file) => 'role' in file)
      .map((file) => certificateSource(file, certificates, podIp)),
  ];
  for (const file of files.filter((each) => 'annotation' in each)) {
    const { TemplateSource } = await import('./template/source.js');
    sources.push(new TemplateSource(file, client, certificates, options));
  }
  const notifier = new Notifier({ files, sendsSignals, metrics, logger });
  const once = agent?.once ?? false;
  const renderer = new Renderer({ sources, dir, once, notifier, metrics, logger });
  return renderer;
}

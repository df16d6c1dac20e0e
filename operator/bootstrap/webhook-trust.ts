import { hasStatus, type KubernetesApi } from '../cluster/kubernetes/api.js';
import { NAME } from './names.js';

interface Configuration {
  readonly webhooks?: readonly { readonly clientConfig: { readonly caBundle?: string } }[];
}

const KINDS = ['MutatingWebhookConfiguration', 'ValidatingWebhookConfiguration'] as const;

/**
 * Makes the API server trust `ca` when it calls the webhooks. A bundle that already holds it is
 * left alone, so replicas never fight. `previous` is what other replicas may still serve with.
 */
export async function ensureWebhookTrust(
  api: KubernetesApi,
  ca: string,
  previous: string = ca,
): Promise<void> {
  const bundle = [...new Set([ca.trim(), previous.trim()])].join('\n');
  const caBundle = Buffer.from(`${bundle}\n`).toString('base64');
  for (const kind of KINDS) {
    for (let settled = false; !settled;) {
      const configuration = await api.get<Configuration>(kind, { name: NAME });
      const { webhooks = [] } = configuration ?? {};
      const trusting = webhooks.every(({ clientConfig }) =>
        Buffer.from(clientConfig.caBundle ?? '', 'base64').includes(ca.trim()),
      );
      if (trusting) break;
      const repaired = webhooks.map((webhook) => ({
        ...webhook,
        clientConfig: { ...webhook.clientConfig, caBundle },
      }));
      try {
        await api.replace(kind, { ...configuration, webhooks: repaired });
        settled = true;
      } catch (error) {
        if (!hasStatus(error, 409)) throw error;
      }
    }
  }
}

import { isIPv6 } from 'node:net';
import type { V1EndpointSlice } from '@kubernetes/client-node';
import type { KubernetesApi } from './api.js';

/** Where the API server answers: the address that we call, and each instance behind its Service. */
export async function apiServerUrls(api: KubernetesApi): Promise<string[]> {
  const key = { namespace: 'default', name: 'kubernetes' };
  const slice = await api.get<Partial<V1EndpointSlice>>('EndpointSlice', key);
  const instances = (slice?.endpoints ?? [])
    .flatMap(({ addresses }) => addresses)
    .map((address) => (isIPv6(address) ? `[${address}]` : address))
    .flatMap((host) => (slice?.ports ?? []).map(({ port = 443 }) => `https://${host}:${port}`));
  return [api.server, ...instances];
}

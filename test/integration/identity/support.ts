import type { ApiClient } from '../../../common/api/client.js';
import type { TestEngineOptions } from '../../support/engine.js';
import { accessEngine, holder, policyOf } from '../access/support.js';

export type User = Awaited<ReturnType<Tenant['login']>>;
export type Tenant = Awaited<ReturnType<typeof tenant>>;

/** A namespace with `kv/` and Kubernetes logins, whose role gives no policy but `default`. */
export async function tenant(root: ApiClient, namespace = '') {
  const client = root.with({ namespace });
  await client.write('sys/mounts/kv', { type: 'kv' });
  await client.write('sys/auth/kubernetes', { type: 'kubernetes' });
  await client.write('auth/kubernetes/role/app', {
    bound_service_account_names: '*',
    bound_service_account_namespaces: '*',
  });
  const make = async (kind: string, body: any = {}): Promise<string> =>
    (await client.write<any>(`identity/${kind}`, body)).data.id;
  return {
    client,
    make,
    accessor: (await client.read<any>('sys/auth'))['kubernetes/'].accessor as string,
    policy: (name: string, rules: Record<string, string>) =>
      client.write(`sys/policies/acl/${name}`, { policy: policyOf(rules) }),
    entity: (id: string) => client.read<any>(`identity/entity/id/${id}`),
    group: (id: string) => client.read<any>(`identity/group/id/${id}`),
    entities: (count: number) => Promise.all(Array.from({ length: count }, () => make('entity'))),
    async login(name: string, via = client, from = 'shop') {
      const { auth } = await via.write('auth/kubernetes/login', {
        role: 'app',
        jwt: `${from}:${name}`,
      });
      return { ...holder(via, auth), id: auth!.entity_id as string };
    },
  };
}

export async function identityEngine(options: TestEngineOptions = {}) {
  const started = await accessEngine(options);
  return {
    ...started,
    ...(await tenant(started.client)),
    /** What identity has stored, once its jobs have run. */
    identityKeys: async () =>
      (await started.settledKeys()).filter((key) => key.includes('/identity/')),
  };
}

export async function mayRead({ client }: { client: ApiClient }, path: string): Promise<boolean> {
  const { status } = await client.send('read', path);
  if (status !== 403 && status !== 404) throw new Error(`${path} answered ${status}`);
  return status === 404;
}

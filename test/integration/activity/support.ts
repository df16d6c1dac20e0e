import { onTestFinished } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import { startEngine, type TestEngineOptions } from '../../support/engine.js';

export const COUNTERS = 'sys/internal/counters';

/** A ServiceAccount's token is its name. */
export const tokenReviewer = async (name: string) => ({ namespace: 'pods', name, uid: name });

export async function enableLogins(admin: ApiClient, mount = 'kubernetes') {
  await admin.write(`sys/auth/${mount}`, { type: 'kubernetes' });
  await admin.write(`auth/${mount}/role/any`, {
    bound_service_account_names: '*',
    bound_service_account_namespaces: '*',
    token_policies: 'app',
    token_ttl: '768h',
  });
}

export async function logIn(api: ApiClient, name: string, mount = 'kubernetes') {
  const body = { role: 'any', jwt: name };
  const auth: any = (await api.with({ token: undefined }).write(`auth/${mount}/login`, body)).auth;
  return { auth, api: api.with({ token: auth.client_token }) };
}

export async function createToken(api: ApiClient, settings: object, route = 'create') {
  const { auth } = await api.write(`auth/token/${route}`, { ...settings });
  return api.with({ token: auth!.client_token });
}

export async function exportText(api: ApiClient, query = {}) {
  const { stream, body } = await api.send('read', `${COUNTERS}/activity/export`, query);
  if (!stream) throw new Error(JSON.stringify(body));
  let text = '';
  for await (const chunk of stream.chunks) text += chunk;
  return text;
}

export const rowsOf = (text: string): any[] =>
  text
    .split('\n')
    .slice(0, -1)
    .map((line) => JSON.parse(line));

export const exportRows = async (api: ApiClient, query = {}) =>
  rowsOf(await exportText(api, query));

export const counts = (entities: number, tokens = 0, syncs = 0) => ({
  clients: entities + tokens + syncs,
  entity_clients: entities,
  distinct_entities: entities,
  non_entity_clients: tokens,
  non_entity_tokens: tokens,
  secret_syncs: syncs,
  acme_clients: 0,
});

/** An engine for one test, in January 2030, with logins in the root namespace. */
export async function countingEngine(options: TestEngineOptions = {}) {
  const testEngine = await startEngine({ tokenReviewer, ...options });
  onTestFinished(() => testEngine.close());
  const { client } = testEngine;
  await enableLogins(client);
  return {
    ...testEngine,
    goTo: (time: string) => testEngine.advance(Date.parse(time) - testEngine.clock()),
    activity: (query = {}, api = client) => api.read<any>(`${COUNTERS}/activity`, query),
    monthly: (api = client) => api.read<any>(`${COUNTERS}/activity/monthly`),
    config: () => client.read<any>(`${COUNTERS}/config`),
    configure: (settings: object) => client.write(`${COUNTERS}/config`, { ...settings }),
    revision: async () => (await testEngine.store.get('head')).entry!.revision,
    async namespace(path: string) {
      await client.write(path.replace(/[^/]+$/, 'sys/namespaces/$&'));
      const admin = client.with({ namespace: path });
      await enableLogins(admin);
      return admin;
    },
  };
}

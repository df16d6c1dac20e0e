import { onTestFinished } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import { isOfClientCounts } from '../../support/clients.js';
import { startEngine, type TestEngineOptions } from '../../support/engine.js';

/** An engine for one test. Its reviewer takes `<namespace>:<name>` as a ServiceAccount token. */
export async function accessEngine(options: TestEngineOptions = {}) {
  const started = await startEngine({
    tokenReviewer: async (jwt) => {
      const [namespace = '', name = ''] = jwt.split(':');
      return { namespace, name, uid: `uid-${name}` };
    },
    ...options,
  });
  onTestFinished(() => started.close());
  const { client, engine } = started;
  await client.write('sys/policies/acl/maker', {
    policy: policyOf({ 'auth/token/create*': 'update' }),
  });
  return {
    ...started,
    /** Makes a token that can make others, unless other policies are given. */
    create: async (settings: object = {}, by: ApiClient = client) =>
      holder(by, (await by.write('auth/token/create', { policies: ['maker'], ...settings })).auth),
    /** The stored records, once the jobs that are due have run. Client counts outlast tokens. */
    async settledKeys() {
      await engine.runDueJobs();
      return (await started.keys()).filter((key) => !isOfClientCounts(key));
    },
  };
}

export function holder(client: ApiClient, auth: any) {
  const token: string = auth.client_token;
  const own = client.with({ token });
  return {
    token,
    auth,
    client: own,
    isValid: async () => (await own.send('read', 'auth/token/lookup-self')).status === 200,
    lookup: () => own.read<any>('auth/token/lookup-self'),
    renew: async (data = {}) =>
      (await own.write('auth/token/renew-self', data)).auth!.lease_duration,
  };
}

export function policyOf(rules: Record<string, string>): string {
  const path = Object.entries(rules).map(([at, held]) => ({
    [at]: { capabilities: held.split(' ') },
  }));
  return JSON.stringify({ path });
}

export const validity = (...all: ReturnType<typeof holder>[]) =>
  Promise.all(all.map((each) => each.isValid()));

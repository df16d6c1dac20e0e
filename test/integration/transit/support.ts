import { onTestFinished } from 'vitest';
import type { ApiClient } from '../../../common/api/client.js';
import type { JsonObject } from '../../../common/json.js';
import { startEngine } from '../../support/engine.js';
import { base64 } from '../../support/transit.js';

export const plaintext = base64('4111 1111 1111 1111');

/** Calls on the key `orders`. */
export function orders(client: ApiClient) {
  const write = async (path: string, data?: JsonObject): Promise<any> =>
    (await client.write(`transit/${path}`, data)).data;
  const read = (path: string): Promise<any> => client.read(`transit/${path}`);
  return {
    write,
    read,
    call: (action: string, data?: JsonObject) => write(`${action}/orders`, data),
    change: (action: string, data?: JsonObject) => write(`keys/orders/${action}`, data),
    describe: () => read('keys/orders'),
    lastUse: async (version: number) =>
      Date.parse((await read('keys/orders/usage')).last_used[version]),
  };
}

/** An engine for one test, with transit mounted and the key `orders` made. */
export async function startTransit(settings: JsonObject = {}) {
  const running = await startEngine();
  onTestFinished(() => running.close());
  await running.client.write('sys/mounts/transit', { type: 'transit' });
  await running.client.write('transit/keys/orders', settings);
  return {
    ...running,
    key: orders(running.client),
    pages: async () => (await running.keys()).filter((name) => name.includes('/versions/')),
  };
}

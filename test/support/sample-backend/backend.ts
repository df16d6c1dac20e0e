/** A secrets engine that makes an account in another system for each lease. It imports sdk/ alone. */
import { randomUUID } from 'node:crypto';
import type { MountContext } from '../../../operator/engine/sdk/context.js';
import { badRequest } from '../../../operator/engine/sdk/errors.js';
import { field } from '../../../operator/engine/sdk/fields.js';
import type { Intent, Outside } from '../../../operator/engine/sdk/outside.js';
import { type Backend, type BackendType, route } from '../../../operator/engine/sdk/route.js';
import { defineTable } from '../../../operator/engine/sdk/storage.js';
import { changeAccount } from './directory.js';

const configs = defineTable<{ url: string }>({ prefix: 'config', format: 1 });

async function urlOf({ storage }: MountContext): Promise<string> {
  const config = await storage.get(configs, '');
  if (!config) throw badRequest('write config first');
  return config.url;
}

const config = route({
  pattern: 'config',
  summary: 'Say where the directory is.',
  fields: { url: field.string('Its address.', '') },
  handlers: { write: ({ storage }, { url }) => storage.put(configs, '', { url }) },
});

const credentials = route({
  pattern: 'creds',
  summary: 'Make an account that lasts as long as its lease.',
  handlers: {
    async read(context) {
      const url = await urlOf(context);
      const drafted = randomUUID();
      // Each try drafts a name, and `perform` gives the one that was used.
      const name = await context.perform(
        'create',
        { name: drafted },
        changeAccount(url, 'PUT', drafted),
      );
      return { data: { name }, lease: { ttl: 0, renewable: false, internal: { name } } };
    },
  },
});

async function deleteAccount(context: MountContext, { name = '' }: Intent) {
  const change = changeAccount(await urlOf(context), 'DELETE', name);
  return async (outside: Outside<MountContext>) => void (await change(outside));
}

const backend: Backend = {
  routes: [config, credentials],
  effects: { create: deleteAccount },
  leases: { revoke: (context, { internal }) => deleteAccount(context, internal) },
};

export const sample: BackendType = { type: 'sample', class: 'secret', backend: () => backend };

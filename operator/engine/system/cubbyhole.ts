/** `cubbyhole/`: storage that only one token can see, and that ends with it. */
import { type JsonObject, parseJson } from '../../../common/json.js';
import type { SystemBackend, SystemContext } from '../core/context.js';
import {
  type Cubbyhole,
  cubbyholeOf,
  cubbyholes,
  deleteEntry,
  putEntry,
} from '../core/tokens/cubbyhole.js';
import { listing } from '../sdk/context.js';
import { badRequest } from '../sdk/errors.js';
import { pageFields } from '../sdk/fields.js';
import { storableJson } from '../storage/table.js';
import { systemRoute } from './route.js';
import { callerOf } from './token/caller.js';

function own(context: SystemContext): Cubbyhole {
  const token = callerOf(context);
  if (token.type !== 'service') {
    throw badRequest("cubbyhole operations are only supported by 'service' type tokens");
  }
  return cubbyholeOf(context.root, token, context.namespace);
}

async function load(context: SystemContext, path: string): Promise<string | undefined> {
  const { storage, folder } = own(context);
  return (await storage.get(cubbyholes, folder + path))?.json;
}

const entry = systemRoute({
  pattern: '{path*}',
  summary: "A secret in the calling token's cubbyhole.",
  freeForm: true,
  exists: async (context, { path }) => (await load(context, path)) !== undefined,
  handlers: {
    async read(context, { path }) {
      const json = await load(context, path);
      return json === undefined ? undefined : { data: parseJson(json) as JsonObject };
    },
    async write(context, { path }) {
      const { storage, folder } = own(context);
      if (path === '' || path.endsWith('/'))
        throw badRequest("cannot write to a path ending in '/'");
      if (Object.keys(context.data).length === 0) throw badRequest('missing data fields');
      const written = { name: folder + path, json: storableJson(context.data) };
      const { maxCubbyholeMib } = context.replica;
      const isHalved = await putEntry(storage, callerOf(context), written, maxCubbyholeMib);
      // History keeps each value, so shrinking by a byte at a time would use up the reserve.
      if (isHalved && !context.wrapTtl) context.transaction.purpose = 'access';
    },
    async delete(context, { path }) {
      const { storage, folder } = own(context);
      await deleteEntry(storage, callerOf(context), folder + path);
    },
  },
});

const entries = systemRoute({
  pattern: '{path*}',
  summary: "List a folder of the calling token's cubbyhole.",
  fields: pageFields,
  handlers: {
    async list(context, { path, after, limit }) {
      const { storage, folder } = own(context);
      return listing(await storage.children(cubbyholes, folder + path, { after, limit }));
    },
  },
});

export const cubbyholeBackend: SystemBackend = { routes: [entry, entries] };

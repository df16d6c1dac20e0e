/** External account bindings: a caller with a token vouches for one new account. */
import { randomBytes, randomUUID } from 'node:crypto';
import type { Json, JsonObject } from '../../../../../../../common/json.js';
import { listing } from '../../../../../sdk/context.js';
import { pageFields } from '../../../../../sdk/fields.js';
import { route } from '../../../../../sdk/route.js';
import { formatTime } from '../../validity.js';
import { partsOf } from '../directory.js';
import { MAC_ALGORITHMS, readJws, readKey, verifyJws } from '../jws.js';
import { malformed, Problem } from '../problem.js';
import { inEachDirectory } from '../protocol.js';
import { type Account, type Binding, bindings } from '../records.js';
import type { ByKey } from '../signed.js';

/** Part of the key's base64url, as in Vault. With it, no key starts with a dash like a flag. */
const KEY_PREFIX = 'vault-eab-0-';

export async function checkBinding(request: ByKey, given: Json): Promise<Account['binding']> {
  const { context, directory, signer, url } = request;
  const jws = readJws(given, MAC_ALGORITHMS);
  if (jws.header.url !== url || 'nonce' in jws.header) {
    throw malformed("the external account binding must have the request's url, and no nonce");
  }
  const { kid } = jws.header;
  const id = typeof kid === 'string' && /^[\da-f-]{36}$/.test(kid) ? kid : undefined;
  const binding = id && (await context.storage.get(bindings, id));
  const refusal = new Problem(
    'unauthorized',
    'the external account binding is unknown, used, of another directory, or signed with another key',
  );
  if (!binding || binding.directory !== directory.path) throw refusal;
  const jwk = await verifyJws(jws, Buffer.from(binding.key, 'base64url')).catch(() => {
    throw refusal;
  });
  if ((await readKey(jwk)).thumbprint !== signer.thumbprint) {
    throw malformed('the external account binding is for another account key');
  }
  return { id, createdAt: binding.createdAt };
}

function describe({ directory, createdAt }: Binding): JsonObject {
  return {
    acme_directory: `${directory}directory`,
    created_on: formatTime(createdAt),
    key_type: 'hs',
  };
}

export const bindingRoutes = [
  route({
    pattern: inEachDirectory('new-eab'),
    summary: 'Make an external account binding for one account of this ACME directory.',
    handlers: {
      write({ storage, path, now }) {
        const id = randomUUID();
        const key = KEY_PREFIX + randomBytes(32).toString('base64url');
        const binding = { directory: partsOf(path).path, key, createdAt: now };
        storage.put(bindings, id, binding);
        return { data: { id, key, ...describe(binding) } };
      },
    },
  }),
  route({
    pattern: 'eab/',
    summary: 'List the external account bindings that are unused.',
    fields: pageFields,
    handlers: {
      async list({ storage }, page) {
        const found = await storage.list(bindings, '', page);
        const info = Object.fromEntries(found.map(([id, binding]) => [id, describe(binding)]));
        return listing(Object.keys(info), info);
      },
    },
  }),
  route({
    pattern: 'eab/{key_id}',
    summary: 'Delete an unused external account binding.',
    handlers: {
      async delete({ storage, warn }, { key_id: id }) {
        if (await storage.get(bindings, id)) storage.delete(bindings, id);
        else warn(`No key id found with id: ${id}`);
        return {};
      },
    },
  }),
];

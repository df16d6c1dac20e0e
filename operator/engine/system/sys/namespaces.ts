import { randomBytes } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import type { JsonObject } from '../../../../common/json.js';
import { RESERVED_NAMESPACES } from '../../../../common/names.js';
import type { SystemContext } from '../../core/context.js';
import { revokeBeforeRemoval } from '../../core/leases/revoke.js';
import { overlaps } from '../../core/mounts/paths.js';
import { mountsOf } from '../../core/mounts/table.js';
import {
  childOf,
  links,
  type NamespaceLink,
  namespacePrefix,
  saveLink,
} from '../../core/namespaces.js';
import { listing, type Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, pageFields } from '../../sdk/fields.js';
import { everything } from '../../storage/table.js';
import { systemRoute } from '../route.js';

/** A request reads one record for each level. */
const MAX_DEPTH = 16;
const NAME = /^[^\s*+/]{1,255}$/;

function describe({ id, path, customMetadata }: NamespaceLink): JsonObject {
  return { id, path, custom_metadata: customMetadata };
}

function nameFrom(path: string): string {
  const name = path.replace(/\/$/, '');
  if (name.includes('/')) throw badRequest('namespace name cannot contain /');
  return name;
}

/** A new child of `namespace`, which is not stored yet. */
export async function draftNamespace(
  { root, namespace }: Pick<SystemContext, 'root' | 'namespace'>,
  name: string,
): Promise<NamespaceLink> {
  if (RESERVED_NAMESPACES.includes(name)) {
    throw badRequest(`"${name}/" is a reserved path and cannot be used as a namespace name`);
  }
  if (!NAME.test(name)) {
    throw badRequest('a namespace name has at most 255 characters, and no space, * or +');
  }
  if (namespace.path.split('/').length > MAX_DEPTH) {
    throw badRequest(`namespaces can be nested at most ${MAX_DEPTH} deep`);
  }
  const mount = (await mountsOf(root, namespace)).find(({ path }) => overlaps(path, `${name}/`));
  if (mount) throw badRequest(`new namespace conflicts with existing mount: ${mount.path}`);
  const id = randomBytes(9).toString('hex');
  return { id, path: `${namespace.path}${name}/`, customMetadata: {}, owner: 'administrator' };
}

/** A null removes a member. */
function save(context: SystemContext, link: NamespaceLink, given: JsonObject): Result {
  const members = Object.entries(given).filter(([, value]) => value !== null);
  if (members.some(([, value]) => typeof value !== 'string')) {
    throw badRequest('custom_metadata values must be strings');
  }
  const customMetadata = Object.fromEntries(members) as Record<string, string>;
  const saved = { ...link, customMetadata };
  saveLink(context.root, context.namespace, saved);
  return { data: describe(saved) };
}

export const namespaceRoutes = [
  systemRoute({
    pattern: 'namespaces/',
    summary: 'List the namespaces directly below this one.',
    fields: pageFields,
    handlers: {
      async list({ root, namespace }, { after, limit }) {
        const prefix = `${namespace.id}/`;
        const page = { after: after && prefix + after.replace(/\/$/, ''), limit };
        const children = (await root.list(links, prefix, page)).map(
          ([name, link]) => [`${name.slice(prefix.length)}/`, describe(link)] as const,
        );
        const names = children.map(([name]) => name);
        return listing(names, Object.fromEntries(children));
      },
    },
  }),
  systemRoute({
    pattern: 'namespaces/{path+}',
    summary: 'Make, read, change or delete a namespace. Deleting one destroys all that is in it.',
    slashless: true,
    fields: { custom_metadata: field.object('Strings, for the caller.', {}) },
    handlers: {
      async read({ root, namespace }, { path }) {
        const link = await childOf(root, namespace, nameFrom(path));
        return link && { data: describe(link) };
      },
      async write(context, { path, custom_metadata }) {
        const name = nameFrom(path);
        const link = await childOf(context.root, context.namespace, name);
        return save(context, link ?? (await draftNamespace(context, name)), custom_metadata);
      },
      async patch(context, { path, custom_metadata }) {
        const name = nameFrom(path);
        const link = await childOf(context.root, context.namespace, name);
        if (!link) throw new ApiError(404, 'requested namespace does not exist');
        return save(context, link, { ...link.customMetadata, ...custom_metadata });
      },
      async delete(context, { path }) {
        const { root, namespace } = context;
        const name = nameFrom(path);
        const link = await childOf(root, namespace, name);
        if (!link) return;
        if ((await root.children(links, `${link.id}/`, { limit: 1 })).length > 0) {
          throw badRequest('unable to delete namespace containing child namespaces');
        }
        await revokeBeforeRemoval(context, link, await mountsOf(root, link));
        root.delete(links, `${namespace.id}/${name}`);
        root.discard(everything, namespacePrefix(link));
      },
    },
  }),
];

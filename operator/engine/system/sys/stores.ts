/** Which namespaces are stores, and the start and end of a resource's claim to one. */
import { ApiError } from '../../../../common/api/error.js';
import {
  KUBERNETES_AUTH_MOUNT,
  KV_MOUNT,
  ROTATION_MOUNT,
  TRANSIT_MOUNT,
} from '../../../../common/names.js';
import type { Owner, Ownership } from '../../../../common/ownership.js';
import type { SystemContext } from '../../core/context.js';
import { endEveryToken } from '../../core/leases/suspension.js';
import { AUTH_PREFIX, findMount } from '../../core/mounts/table.js';
import {
  childOf,
  findNamespace,
  type NamespaceLink,
  ROOT_NAMESPACE,
  saveLink,
} from '../../core/namespaces.js';
import type { Namespace } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import type { Storage } from '../../storage/table.js';
import { ONLY_IN_ROOT, systemRoute } from '../route.js';
import { draftNamespace } from './namespaces.js';

const MAX_CLAIMANT = 128;

interface StorePath {
  readonly parent: string;
  readonly name: string;
}

interface Found {
  readonly above: Namespace;
  readonly link: NamespaceLink;
}

/**
 * A controller of format 1 left no mark, but always these mounts, of which a store may have lost
 * one. Every later namespace has a mark, so mounting them there proves nothing.
 */
async function ownerOf(root: Storage, link: NamespaceLink): Promise<Owner> {
  if (link.owner) return link.owner;
  const has = async (path: string, type: string): Promise<boolean> =>
    (await findMount(root, link, path))?.type === type;
  const isStore =
    link.path.split('/').length === 3 &&
    (await has(ROTATION_MOUNT, 'rotation')) &&
    ((await has(AUTH_PREFIX + KUBERNETES_AUTH_MOUNT, 'kubernetes')) ||
      ((await has(KV_MOUNT, 'kv')) && (await has(TRANSIT_MOUNT, 'transit'))));
  return isStore ? 'store' : 'administrator';
}

async function find(root: Storage, { parent, name }: StorePath): Promise<Found | undefined> {
  const above = await childOf(root, ROOT_NAMESPACE, parent);
  const link = above && (await childOf(root, above, name));
  return link && { above, link };
}

async function existing(root: Storage, path: StorePath): Promise<Found> {
  const found = await find(root, path);
  if (!found) throw new ApiError(404, 'requested namespace does not exist');
  return found;
}

async function requireStore(root: Storage, link: NamespaceLink): Promise<void> {
  if ((await ownerOf(root, link)) === 'store') return;
  throw new ApiError(409, `the namespace ${link.path} is an administrator's, and not a store`);
}

/** The namespace and its mark are one record. The parent stays the administrators', whoever made it. */
async function create(root: Storage, { parent, name }: StorePath, claimant: string): Promise<void> {
  let above = await childOf(root, ROOT_NAMESPACE, parent);
  if (!above) {
    above = await draftNamespace({ root, namespace: ROOT_NAMESPACE }, parent);
    saveLink(root, ROOT_NAMESPACE, above);
  }
  const link = await draftNamespace({ root, namespace: above }, name);
  saveLink(root, above, { ...link, owner: 'store', claimant });
}

/** The handler starts again afterwards, and so reads the link as this left it. */
function endTokens(context: SystemContext, above: Namespace, name: string): Promise<void> {
  return context.outside('end tokens', () => endEveryToken(context, above, name));
}

/** First ends the tokens that a replica of format 1 has issued during the suspension. */
async function saveResumed(
  context: SystemContext,
  { above, link }: Found,
  name: string,
  mark: Pick<NamespaceLink, 'owner' | 'claimant'>,
): Promise<void> {
  if (link.suspension) await endTokens(context, above, name);
  saveLink(context.root, above, { ...link, ...mark, suspension: undefined });
}

const ADMINISTRATIVE = { access: 'sudo', rootOnly: ONLY_IN_ROOT } as const;

export const storeRoutes = [
  systemRoute({
    pattern: 'ownership',
    summary:
      "Tell whether this namespace is a store or an administrator's, and if it is suspended.",
    handlers: {
      async read({ root, namespace }) {
        const found = await findNamespace(root, namespace.path);
        const link: NamespaceLink = { customMetadata: {}, ...namespace, ...found };
        const ownership = {
          owner: await ownerOf(root, link),
          inferred: namespace.path !== '' && !link.owner,
          claimant: link.claimant ?? '',
          suspension: link.suspension ?? 'none',
        } satisfies Ownership;
        return { data: ownership };
      },
    },
  }),
  systemRoute({
    pattern: 'stores/{parent}/{name}',
    summary:
      'Hand a namespace over to the SecretStore of its name, or take it back once that is deleted.',
    ...ADMINISTRATIVE,
    handlers: {
      async write({ root }, path) {
        const { above, link } = await existing(root, path);
        if ((await ownerOf(root, link)) === 'store') return;
        saveLink(root, above, { ...link, owner: 'store' });
      },
      async delete(context, path) {
        const found = await existing(context.root, path);
        const { owner, claimant, suspension } = found.link;
        const isClaimed = owner ? claimant : (await ownerOf(context.root, found.link)) === 'store';
        if (isClaimed && !suspension) {
          throw new ApiError(409, 'a SecretStore uses this namespace: delete that resource first');
        }
        const mark = { owner: 'administrator', claimant: undefined } as const;
        await saveResumed(context, found, path.name, mark);
      },
    },
  }),
  systemRoute({
    pattern: 'stores/{parent}/{name}/claim',
    summary: "Make a store's namespace, or resume it. The operator calls this for a SecretStore.",
    ...ADMINISTRATIVE,
    fields: { claimant: field.string("The resource's uid.", '') },
    handlers: {
      async write(context, { claimant, ...path }) {
        if (claimant === '' || claimant.length > MAX_CLAIMANT) {
          throw badRequest(`claimant must have 1 to ${MAX_CLAIMANT} characters`);
        }
        const found = await find(context.root, path);
        if (!found) return create(context.root, path, claimant);
        await requireStore(context.root, found.link);
        if (!found.link.suspension && (found.link.claimant ?? claimant) !== claimant) {
          throw new ApiError(409, 'another resource has claimed this store: suspend it first');
        }
        return saveResumed(context, found, path.name, { owner: 'store', claimant });
      },
    },
  }),
  systemRoute({
    pattern: 'stores/{parent}/{name}/suspend',
    summary:
      'End every token in a store and below it, and stop its logins until it is claimed again. ' +
      'The operator calls this when a SecretStore is deleted.',
    ...ADMINISTRATIVE,
    handlers: {
      async write(context, path) {
        const { above, link } = await existing(context.root, path);
        await requireStore(context.root, link);
        if (link.suspension === 'complete') return;
        await endTokens(context, above, path.name);
        saveLink(context.root, above, { ...link, owner: 'store', suspension: 'complete' });
      },
    },
  }),
];

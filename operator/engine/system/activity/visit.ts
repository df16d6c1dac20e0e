/** All that is written about a client, gathered while its request's snapshot is at hand. */
import { type EntityAccess, entityAccessOf } from '../../core/identity/entity-access.js';
import { findMountById } from '../../core/mounts/table.js';
import type { Token } from '../../core/token.js';
import type { Storage } from '../../storage/table.js';
import { aliasNameOf, type Client, named } from './clients.js';
import type { Details, Sighting, Tally } from './records.js';

export interface Visit extends Pick<Tally, 'namespace' | 'mount'> {
  readonly name: string;
  readonly sighting: Omit<Sighting, 'previous'>;
}

/** So that a whole batch of visits fits in a commit. */
const MAX_DETAIL_BYTES = 16_000;

export async function visitOf(root: Storage, client: Client, at: number): Promise<Visit> {
  const { type, namespace, mountId, token } = client;
  // A request can remove the mount that its own token came from, or its own entity.
  const mount = (await findMountById(root, namespace, mountId)) ?? { type: '', accessor: '' };
  const entityAccess = token && (await entityAccessOf(root, token));
  // An entity that was merged into another counts as that one.
  const { name, id } = entityAccess ? named({ ...client, id: entityAccess.entity.id }) : client;
  return {
    name,
    namespace: { id: namespace.id, path: namespace.path },
    mount: { id: mountId, type: mount.type, accessor: mount.accessor },
    sighting: {
      id,
      type,
      mountId,
      at,
      ...(token && withinBounds(detailsOf(token, entityAccess, mount.accessor))),
    },
  };
}

function detailsOf(
  token: Token,
  entityAccess: EntityAccess | undefined,
  accessor: string,
): Details {
  const alias = entityAccess?.entity.aliases.find(
    ({ mountAccessor }) => mountAccessor === accessor,
  );
  return {
    tokenCreatedAt: token.createdAt,
    policies: token.policies,
    entityName: entityAccess?.entity.name,
    entityMetadata: entityAccess?.entity.metadata,
    groupIds: entityAccess?.groups.map(({ group }) => group.id),
    aliasName: entityAccess ? alias?.name : aliasNameOf(token),
    aliasIsLocal: alias?.local,
    aliasMetadata: alias?.metadata,
    aliasCustomMetadata: alias?.customMetadata,
  };
}

/** Leaves out what is empty, and then the largest details until the rest fit. */
function withinBounds(details: Details): Details {
  const bySize = Object.entries(details)
    .map((entry) => ({ entry, text: JSON.stringify(entry[1] ?? '') }))
    .filter(({ text }) => !['""', '[]', '{}', 'false'].includes(text))
    .sort((a, b) => a.text.length - b.text.length);
  let room = MAX_DETAIL_BYTES;
  const kept = bySize.filter(({ text }) => (room -= Buffer.byteLength(text)) >= 0);
  return Object.fromEntries(kept.map(({ entry }) => entry));
}

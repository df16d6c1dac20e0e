import { isDeepStrictEqual } from 'node:util';
import { KV_MOUNT } from '../../../common/names.js';
import type { Resource } from '../../../crds/index.js';
import { findMount, findStore } from '../engine.js';
import { parseResource, type ReconcileContext } from '../runtime/context.js';
import { type Controller, Stalled } from '../runtime/types.js';
import { countSync } from './count.js';
import { KvEntry } from './entry.js';
import { generatedValues } from './generated.js';
import { declaredValues } from './sources.js';
import { syncSecret } from './sync.js';

type KvSecret = Resource<'KvSecret'>;

export const kvSecretController: Controller<'KvSecret'> = {
  kind: 'KvSecret',

  async reconcile(context) {
    const { resource, status } = context;
    const { storeRef, path, data: sources } = resource.spec;
    const store = await context.openStore(storeRef.name);
    requireOwnership(context);
    store.follow(`${KV_MOUNT}/${path}`);

    const declared = await declaredValues(context);
    const entry = new KvEntry(store.api, store.kvVersion, path);
    let current = await entry.current();
    // Declared values can be written again. Generated ones have no other copy.
    if (current.recoverable && Object.values(sources).some(({ generate }) => generate)) {
      await entry.undelete(current.number);
      context.event({ type: 'Warning', reason: 'Undeleted', message: 'Undeleted the secret.' });
      current = await entry.current();
    }

    const generated = await generatedValues(resource, entry, current);
    const data = { ...declared, ...generated };
    if (!current.data || !isDeepStrictEqual({ ...current.data }, data)) {
      current = await entry.write(data, current.number);
      context.event({
        type: 'Normal',
        reason: 'Written',
        message: 'Made the secret match its spec.',
      });
    }
    status.version = current.number;
    status.versionTime = current.createdTime;
    status.generatedKeys = Object.keys(generated).sort();

    await syncSecret(context, data);
    const countIn = resource.spec.syncTo && (await countSync(context, store.api));
    const expiresIn = current.expiresAt && current.expiresAt - context.clock();
    const version = current.number > 0 ? `, as version ${current.number}` : '';
    return {
      message: `The secret is at ${KV_MOUNT}/${path}${version}.`,
      requeueAfter: countIn === undefined ? expiresIn : Math.min(countIn, expiresIn ?? Infinity),
    };
  },

  async deleteData(context) {
    const { metadata, spec, status } = context.resource;
    // The data is not this resource's if it never managed it, or if another still declares it.
    if (status.version === undefined || rivals(context).length > 0) return;
    const key = { namespace: metadata.namespace, name: spec.storeRef.name };
    const store = await findStore(context.api, key);
    const mount = store && (await findMount(store, 'sys/mounts', KV_MOUNT));
    if (mount) await new KvEntry(store, Number(mount.options?.version ?? 1), spec.path).destroy();
  },
};

/** They are not followed, which would wake every KvSecret of a namespace whenever one of them changes. */
function rivals({ cluster, resource }: ReconcileContext<'KvSecret'>): KvSecret[] {
  return cluster
    .list('KvSecret', resource.metadata.namespace)
    .flatMap((stored) => parseResource<'KvSecret'>(stored).value ?? [])
    .filter(
      ({ metadata, spec }) =>
        metadata.name !== resource.metadata.name &&
        !metadata.deletionTimestamp &&
        spec.storeRef.name === resource.spec.storeRef.name &&
        spec.path === resource.spec.path,
    );
}

/** One owner for a path: the one that already manages it, or else the oldest. */
function requireOwnership(context: ReconcileContext<'KvSecret'>): void {
  const rank = ({ metadata, status }: KvSecret): string =>
    `${status.version === undefined ? 1 : 0} ${metadata.creationTimestamp} ${metadata.name}`;
  const ahead = rivals(context).filter((rival) => rank(rival) < rank(context.resource));
  const [owner] = ahead.sort((a, b) => (rank(a) < rank(b) ? -1 : 1));
  if (!owner) return;
  // Looking it up brings this resource back when the owner goes.
  context.get('KvSecret', owner.metadata.name);
  throw new Stalled(
    'PathConflict',
    `KvSecret "${owner.metadata.name}" already manages ${owner.spec.path}. Delete one of the two.`,
  );
}

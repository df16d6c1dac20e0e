import type { ApiClient } from '../../../common/api/client.js';
import { parseDuration, SECOND } from '../../../common/duration.js';
import {
  KUBERNETES_AUTH_MOUNT,
  KV_MOUNT,
  ROTATION_MOUNT,
  storeNamespace,
  TRANSIT_MOUNT,
} from '../../../common/names.js';
import type { SpecOf } from '../../../crds/index.js';
import type { ObjectKey } from '../../cluster/port.js';
import { dataLost } from '../data-lost.js';
import { ensureMount, findMount, findStore, ownershipOf, storeClient } from '../engine.js';
import { ensurePublicKey } from '../manifest-key.js';
import type { ReconcileContext } from '../runtime/context.js';
import { type Controller, Stalled } from '../runtime/types.js';
import { applyAccess, revokeAllBut } from './access.js';
import { claimStore, isUnclaimed, suspendStore, wasAnothers } from './claim.js';
import { applyPki, removeOldRoles } from './pki.js';

type KvSettings = SpecOf<'SecretStore'>['kv'];

export const secretStoreController: Controller<'SecretStore'> = {
  kind: 'SecretStore',

  async reconcile(context) {
    const { resource, status } = context;
    const { metadata, spec } = resource;
    const api = await claimStore(context);
    const namespace = storeNamespace(metadata.namespace, metadata.name);

    // Access comes before all else that can fail, so that nothing holds up a removal.
    await ensureMount(api, 'sys/auth', KUBERNETES_AUTH_MOUNT, { type: 'kubernetes' });
    const refusals = await applyAccess(api, resource);
    await removeOldRoles(context, api);

    await applyMounts(context, api);
    if (spec.kv.version === 2) await applyKvSettings(api, spec.kv);
    status.engineNamespace = namespace;
    // Keys and secrets need not wait while the first store of an installation makes an RSA key.
    await context.saveStatus();
    status.publicKey = await ensurePublicKey(context.api);
    await applyPki(context, api);

    if (refusals.length > 0) throw new Stalled('InvalidPolicy', refusals.join(' '));
    return { message: `The store is the engine namespace ${namespace}.` };
  },

  async deleteData({ api, resource, status, logger }) {
    if (!status.engineNamespace || !(await findStore(api, resource.metadata))) return;
    const { namespace, name } = resource.metadata;
    const [outer = '', inner = ''] = storeNamespace(namespace, name).split('/');
    await api.with({ namespace: `${outer}/` }).delete(`sys/namespaces/${inner}`);
    logger.info('the store and all of its data were deleted');
  },

  /** Data outlives its resource. Access does not. */
  async removed({ api, logger }, key) {
    const ownership = await ownershipOf(api, key);
    // One that was handed over, and has had no SecretStore yet, goes on as its administrator left it.
    if (ownership?.owner !== 'store' || isUnclaimed(ownership)) return;
    if (ownership.suspension !== 'complete') {
      await suspendStore(api, key);
      logger.info('the store was suspended: its tokens have ended, and its data is kept');
    }
    await revokeAllBut(storeClient(api, key), new Set());
  },

  /** It may stand in the place of one whose deletion nobody saw. */
  async invalid(services, stored) {
    const ownership = await ownershipOf(services.api, stored.metadata);
    if (ownership && wasAnothers(ownership, stored)) {
      await this.removed?.(services, stored.metadata);
    }
  },

  async listInEngine({ api }) {
    const children = (namespace: string): Promise<string[]> =>
      api.with({ namespace }).list('sys/namespaces/');
    const nameOf = (segment: string): string => segment.replace(/_?\/$/, '');
    const stores: ObjectKey[] = [];
    for (const outer of await children('')) {
      for (const inner of await children(outer)) {
        stores.push({ namespace: nameOf(outer), name: nameOf(inner) });
      }
    }
    return stores;
  },
};

async function applyMounts(
  context: ReconcileContext<'SecretStore'>,
  api: ApiClient,
): Promise<void> {
  if (context.status.engineNamespace) {
    for (const path of [KV_MOUNT, TRANSIT_MOUNT]) {
      if (!(await findMount(api, 'sys/mounts', path))) {
        throw dataLost(`The engine no longer has the mount ${path}/ of this store.`);
      }
    }
  }
  const version = String(context.resource.spec.kv.version);
  await ensureMount(api, 'sys/mounts', KV_MOUNT, { type: 'kv', options: { version } });
  await ensureMount(api, 'sys/mounts', TRANSIT_MOUNT, { type: 'transit' });
  await ensureMount(api, 'sys/mounts', ROTATION_MOUNT, { type: 'rotation' });

  const actual = (await findMount(api, 'sys/mounts', KV_MOUNT))?.options?.version ?? '1';
  if (actual !== version) {
    throw new Stalled(
      'StoreMismatch',
      `The engine already has this store with KV version ${actual}. Delete this resource and ` +
        `apply it with spec.kv.version: ${actual}, or under another name. Deleting it ends the store's tokens.`,
    );
  }
}

interface KvConfig {
  readonly max_versions: number;
  readonly cas_required: boolean;
  readonly delete_version_after?: string;
}

async function applyKvSettings(api: ApiClient, settings: KvSettings): Promise<void> {
  const { maxVersions = 0, casRequired = false, deleteVersionAfter = '0s' } = settings;
  const path = `${KV_MOUNT}/config`;
  const config = await api.read<KvConfig>(path);
  if (
    config?.max_versions === maxVersions &&
    config.cas_required === casRequired &&
    seconds(config.delete_version_after ?? '0s') === seconds(deleteVersionAfter)
  ) {
    return;
  }
  await api.write(path, {
    max_versions: maxVersions,
    cas_required: casRequired,
    delete_version_after: `${seconds(deleteVersionAfter)}s`,
  });
}

function seconds(duration: string): number {
  return Math.ceil(parseDuration(duration) / SECOND);
}

import { SECOND } from '../../../common/duration.js';
import { TRANSIT_MOUNT } from '../../../common/names.js';
import type { SpecOf, StatusOf } from '../../../crds/index.js';
import { dataLost } from '../data-lost.js';
import { findMount, findStore } from '../engine.js';
import { type Controller, NotReady, Stalled } from '../runtime/types.js';
import { configChanges, type EngineKey, findLoss, findMismatches, versionTime } from './plan.js';
import { readUsage, reportLostVersion } from './usage.js';

const HMAC_KEY_BYTES = 32;
/** Nothing announces a backup. */
const LOOK_FOR_BACKUP = 30 * SECOND;

export const transitKeyController: Controller<'TransitKey'> = {
  kind: 'TransitKey',

  async reconcile(context) {
    const { status } = context;
    const { metadata, spec } = context.resource;
    const { name } = metadata;
    const store = await context.openStore(spec.storeRef.name);
    store.follow(`${TRANSIT_MOUNT}/${metadata.name}`);
    const path = `${TRANSIT_MOUNT}/keys/${metadata.name}`;
    const reread = async (): Promise<EngineKey> => {
      const written = await store.api.read<EngineKey>(path);
      if (!written) throw new Error('the key was deleted just after it was written');
      return written;
    };

    let key = await store.api.read<EngineKey>(path);
    const loss = findLoss(status, key);
    if (key) {
      const report = { witness: 'TransitKey', version: loss ? status.latestVersion : undefined };
      await reportLostVersion(store.api, name, await readUsage(store.api, name), report);
    }
    if (loss) throw dataLost(loss);
    if (!key) {
      await store.api.write(path, {
        type: spec.type,
        derived: spec.derived,
        convergent_encryption: spec.convergentEncryption,
        exportable: spec.exportable,
        allow_plaintext_backup: spec.allowPlaintextBackup,
        key_size: spec.type === 'hmac' ? HMAC_KEY_BYTES : undefined,
      });
      context.event({
        type: 'Normal',
        reason: 'Created',
        message: `Made a key of type ${spec.type}.`,
      });
      key = await reread();
    }

    const mismatches = findMismatches(spec, key);
    if (mismatches.length > 0) {
      throw new Stalled(
        'KeyMismatch',
        `The key in the engine has ${mismatches.join(' and ')}, which cannot be changed. ` +
          'Make the spec agree, or use another name.',
      );
    }

    const changes = configChanges(spec, status, key);
    record(status, key);
    if (Object.keys(changes).length > 0) {
      requireVersions(spec, key);
      await store.api.write(`${path}/config`, changes);
      key = await reread();
      record(status, key);
    }
    status.appliedMinDecryptionVersion = spec.minDecryptionVersion;
    status.backup = (await readUsage(store.api, name)).backup;
    const message = `The key is at version ${key.latest_version}`;
    return status.backup === 'NotBackedUp'
      ? { message: `${message}, which is not backed up.`, requeueAfter: LOOK_FOR_BACKUP }
      : { message: `${message}.` };
  },

  async deleteData({ api, resource: { metadata, spec }, status }) {
    const store = await findStore(api, { namespace: metadata.namespace, name: spec.storeRef.name });
    if (!store || !(await findMount(store, 'sys/mounts', TRANSIT_MOUNT))) return;
    const path = `${TRANSIT_MOUNT}/keys/${metadata.name}`;
    const key = await store.read<EngineKey>(path);
    // A key that this resource never managed is somebody else's.
    if (!key || status.latestVersion === undefined || findLoss(status, key)) return;
    await store.write(`${path}/config`, { deletion_allowed: true });
    await store.delete(path);
  },
};

function record(status: StatusOf<'TransitKey'>, key: EngineKey): void {
  status.type = key.type;
  status.latestVersion = key.latest_version;
  status.latestVersionTime = versionTime(key, key.latest_version);
  status.minDecryptionVersion = key.min_decryption_version;
}

function requireVersions(spec: SpecOf<'TransitKey'>, key: EngineKey): void {
  for (const field of ['minDecryptionVersion', 'minEncryptionVersion'] as const) {
    const version = spec[field] ?? 0;
    if (version > key.latest_version) {
      throw new NotReady(
        'VersionNotFound',
        `spec.${field} is ${version}, and the key is at version ${key.latest_version}. ` +
          'Lower it, or rotate the key.',
      );
    }
  }
}

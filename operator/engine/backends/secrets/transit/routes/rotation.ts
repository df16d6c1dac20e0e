/** Rotating a key, and all that a rotation needs to know of it. */
import { ApiError } from '../../../../../../common/api/error.js';
import type { KeyUsage } from '../../../../../../common/rotation/key-usage.js';
import { rfc3339 } from '../../../../../../common/time.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { describeKey } from '../describe.js';
import { mayRotate, preparedVersion, requireKey, versionsFrom } from '../keyring.js';
import { keys, lostVersions, preparedVersions } from '../records.js';
import { refusalsOf } from '../refusals.js';
import {
  addVersion,
  isBackedUp,
  lostVersion,
  restoreSinceRotation,
  rotateAfterBackup,
} from '../rotation.js';
import { lastUses, unrecordedUntil } from '../usage.js';

const MAX_WITNESSES = 16;

const rotateRoute = route({
  pattern: 'keys/{name}/rotate',
  summary: 'Add a new version to a key.',
  fields: {
    cas: field.integer('Rotate only if this is the latest version.'),
    after_backup: field.boolean(
      'Where backups are declared, only prepare the version. Ask again once a backup holds it.',
      false,
    ),
    reuse_lost_version: field.boolean('Rotate even though a lost version had that number.', false),
  },
  handlers: {
    async write(context, { name, cas, after_backup: waits, reuse_lost_version: reuses }) {
      const { storage } = context;
      const key = await requireKey(storage, name, 'key not found');
      if (cas !== undefined && cas !== key.latestVersion) {
        throw new ApiError(409, 'check-and-set parameter did not match the current version');
      }
      if (!mayRotate(key)) throw badRequest(`imported key ${name} does not allow rotation`);
      if (reuses) storage.delete(lostVersions, key.id);
      const restore = await restoreSinceRotation(context, key);
      const rotated = await (waits ? rotateAfterBackup : addVersion)(context, key);
      if (restore && rotated !== key) {
        context.warn(
          `this is the key's first rotation since the restore of ${rfc3339(restore.time)}. If it ` +
            `had reached version ${rotated.latestVersion} before, that number now names another key`,
        );
      }
      return describeKey(storage, rotated);
    },
  },
});

const lostRoute = route({
  pattern: 'keys/{name}/lost',
  summary: 'Report that a key once had a version that it now lacks, so that no rotation reuses it.',
  fields: {
    witness: field.string('Who has seen the version. Each witness has one report.', ''),
    version: field.integer('The highest version that it has seen. Zero withdraws its report.', 0),
  },
  handlers: {
    async write({ storage }, { name, witness, version }) {
      const key = await requireKey(storage, name, 'key not found');
      if (!/^[A-Za-z][\w./-]{0,299}$/.test(witness)) throw badRequest('missing or invalid witness');
      const known = Object.entries((await storage.get(lostVersions, key.id)) ?? {});
      const reports = known.filter(([other]) => other !== witness).slice(-MAX_WITNESSES);
      if (version > 0) reports.push([witness, version]);
      if (reports.length > 0) storage.put(lostVersions, key.id, Object.fromEntries(reports));
      else storage.delete(lostVersions, key.id);
    },
  },
});

const usageRoute = route({
  pattern: 'keys/{name}/usage',
  summary: 'Read when each old version was last used, and whether a backup holds the latest.',
  handlers: {
    async read(context, { name }) {
      const { storage, now } = context;
      const key = await storage.get(keys, name);
      if (!key) return undefined;
      const uses = await lastUses(context, key);
      const unrecorded = await unrecordedUntil(context, key);
      const backups = await context.backups();
      const { restore } = backups;
      const refusals = await refusalsOf(storage, key);
      const versions = await versionsFrom(storage, key, key.minDecryptionVersion);
      const skipped = versions.flatMap(([number, { isSkipped }]) => (isSkipped ? number : []));
      const held = (await isBackedUp(storage, key, backups)) ? 'BackedUp' : 'NotBackedUp';
      const data: KeyUsage = {
        latest_version: key.latestVersion,
        min_decryption_version: key.minDecryptionVersion,
        min_available_version: key.minAvailableVersion,
        now: rfc3339(now),
        last_used: Object.fromEntries(uses.map(([number, time]) => [number, rfc3339(time)])),
        unrecorded_until: unrecorded > 0 ? rfc3339(unrecorded) : undefined,
        backup: backups.isDeclared ? held : 'NotDeclared',
        prepared_version: (await preparedVersion(storage, key)) && key.latestVersion + 1,
        restore: restore && {
          id: restore.id,
          time: rfc3339(restore.time),
          has_rotated: !(await restoreSinceRotation(context, key)),
        },
        skipped_versions: skipped.length > 0 ? skipped : undefined,
        lost_version: await lostVersion(storage, key),
        lost_reports: await storage.get(lostVersions, key.id),
        refusals: refusals.map((refusal) => ({ ...refusal, time: rfc3339(refusal.time) })),
        upgrading: !(await storage.mayWrite(preparedVersions)),
      };
      return { data };
    },
  },
});

export const rotationRoutes = [rotateRoute, lostRoute, usageRoute];

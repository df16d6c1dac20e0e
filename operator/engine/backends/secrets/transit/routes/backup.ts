/** Copying a whole key, with its settings and all its versions, out and in. */
import { HOUR } from '../../../../../../common/duration.js';
import type { MountContext, RequestContext } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { readBackup } from '../backup/read.js';
import { writeBackup } from '../backup/write.js';
import {
  announce,
  discardVersions,
  firstVersion,
  type Numbered,
  pageName,
  requireKey,
  saveKey,
  versionsFrom,
} from '../keyring.js';
import { type Key, keys, pages, type Version } from '../records.js';

/** What a route's `{name}` matches. A key of any other name could not be reached. */
const KEY_NAME = /^\w([\w.-]{0,1000}\w)?$/;

const backupRoute = route({
  pattern: 'backup/{name}',
  summary: 'Read a plaintext backup of a key.',
  handlers: {
    async read(context, { name }) {
      const { storage, now } = context;
      const before = await requireKey(storage, name, `key "${name}" not found`);
      if (!before.exportable) throw badRequest('exporting is disallowed on the policy');
      if (!before.allowPlaintextBackup) {
        throw badRequest('plaintext backup is disallowed on the policy');
      }
      const backedUp = { time: now, version: before.latestVersion };
      const key = saveKey(context, before, { ...before, backedUp });
      const versions = await versionsFrom(storage, key, firstVersion(key));
      return { data: { backup: await writeBackup(key, versions) } };
    },
  },
});

/**
 * One commit may not hold all the versions, so every page but the last is stored ahead, under an id
 * that nothing names yet. If the key is never committed, a job clears them away.
 */
async function storeVersions(
  context: RequestContext,
  key: Key,
  versions: readonly Numbered[],
): Promise<void> {
  const byPage = new Map<string, Record<number, Version>>();
  for (const [number, version] of versions) {
    const name = pageName(key, number);
    byPage.set(name, Object.assign(byPage.get(name) ?? {}, { [number]: version }));
  }
  const cleanup = { name: 'abandon', argument: `${key.id} ${key.name}`, at: context.now + HOUR };
  for (const [name, page] of byPage) {
    if (name === pageName(key, key.latestVersion)) {
      context.storage.put(pages, name, page);
      continue;
    }
    await context.autonomously((ahead) => {
      ahead.storage.put(pages, name, page);
      ahead.schedule(cleanup);
      return Promise.resolve();
    });
  }
}

/** The job for the pages of a restore. It does nothing if the restore went through. */
export async function abandonRestore({ storage }: MountContext, argument: string): Promise<void> {
  const [id = '', name = ''] = argument.split(' ');
  if ((await storage.get(keys, name))?.id !== id) discardVersions(storage, id);
}

const restoreRoute = route({
  pattern: ['restore', 'restore/{name}'],
  summary: 'Make a key from a backup.',
  fields: {
    backup: field.string('What backup gave, here or in Vault or OpenBao.', ''),
    name: field.string('The name for the key. Without it, the name in the backup.', ''),
    force: field.boolean('Replace a key of that name, and destroy its versions.', false),
  },
  handlers: {
    async write(context, input) {
      if (input.backup === '') throw badRequest("'backup' must be supplied");
      const backup = await readBackup(input.backup);
      const name = input.name || backup.key.name;
      if (!KEY_NAME.test(name)) throw badRequest('invalid key name');
      const before = await context.storage.get(keys, name);
      if (before && !input.force) throw badRequest(`key "${name}" already exists`);
      if (backup.hadCertificates) context.warn("the key's certificate chains were not restored");

      const restored = { time: context.now, version: backup.key.latestVersion };
      const key = { ...backup.key, name, restored };
      await storeVersions(context, key, backup.versions);
      if (before) discardVersions(context.storage, before.id);
      announce(context, 'create', 'restore', saveKey(context, before, key));
    },
  },
});

export const backupRoutes = [backupRoute, restoreRoute];

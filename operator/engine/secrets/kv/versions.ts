/** Soft deletion, its undoing, and destruction. What changes nothing writes and emits nothing. */
import type { MountContext } from '../../backend/context.js';
import { badRequest } from '../../backend/errors.js';
import { field } from '../../backend/fields.js';
import { route } from '../../backend/route.js';
import { announce, versionRange } from './events.js';
import { changeVersions, deletionTime, isReadable, type Secret, type Version } from './secret.js';
import { erase, mountSettings, secrets } from './store.js';

const LISTED_AS = {
  'data-delete': 'deleted_versions',
  delete: 'deleted_versions',
  undelete: 'undeleted_versions',
  destroy: 'destroyed_versions',
} as const;

/** Without `numbers`, changes the latest version. */
async function change(
  context: MountContext,
  operation: keyof typeof LISTED_AS,
  { path, numbers }: { path: string; numbers?: readonly number[] },
  next: (version: Version, secret: Secret) => Version | undefined,
): Promise<void> {
  const before = await context.storage.get(secrets, path);
  if (!before) return;
  const { secret, changed } = changeVersions(before, numbers ?? [before.current], (version) =>
    next(version, before),
  );
  if (changed.length === 0) return;
  context.storage.put(secrets, path, secret);
  if (operation === 'destroy') erase(context, secret.id, changed);
  announce(context, operation, path, {
    ...versionRange(secret),
    [LISTED_AS[operation]]: JSON.stringify(changed),
  });
}

const deletedAt =
  (now: number) =>
  (version: Version): Version | undefined =>
    isReadable(version, now) ? [version[0], now, false] : undefined;

export function deleteLatest(context: MountContext, path: string): Promise<void> {
  return change(context, 'data-delete', { path }, deletedAt(context.now));
}

const fields = { versions: field.integers('The numbers of the versions.', []) };

export const versionRoutes = [
  route({
    pattern: 'delete/{path*}',
    summary: 'Soft-delete versions of a secret.',
    fields,
    handlers: {
      async write(context, { path, versions: numbers }) {
        if (numbers.length === 0) throw badRequest('No version number provided');
        await change(context, 'delete', { path, numbers }, deletedAt(context.now));
      },
    },
  }),

  route({
    pattern: 'undelete/{path*}',
    summary: 'Make soft-deleted versions readable again.',
    fields,
    handlers: {
      async write(context, { path, versions: numbers }) {
        if (numbers.length === 0) throw badRequest('No version number provided');
        const mount = await mountSettings(context.storage);
        await change(context, 'undelete', { path, numbers }, ([created, deletion], secret) => {
          const next = deletionTime(secret, mount, context.now);
          return next === deletion ? undefined : [created, next, false];
        });
      },
    },
  }),

  route({
    pattern: 'destroy/{path*}',
    summary: 'Remove the values of versions for good.',
    fields,
    handlers: {
      async write(context, { path, versions: numbers }) {
        if (numbers.length === 0) throw badRequest('no version number provided');
        await change(context, 'destroy', { path, numbers }, ([created, deletion]) => [
          created,
          deletion,
          true,
        ]);
      },
    },
  }),
];

/** Soft deletion, its undoing, and destruction. What changes nothing writes and emits nothing. */
import type { MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { route, type Route } from '../../../sdk/route.js';
import { announce, versionRange } from './events.js';
import { changeVersions, deletionTime, isReadable, type Settings, type Version } from './secret.js';
import { erase, mountSettings, secrets } from './store.js';

/** Undefined leaves the version as it is. */
type Transition = (
  version: Version,
  now: number,
  secret: Settings,
  mount: Settings,
) => Version | undefined;

const softDelete: Transition = (version, now) =>
  isReadable(version, now) ? [version[0], now, false] : undefined;

const undelete: Transition = ([created, deletion, , valueless], now, secret, mount) => {
  if (valueless) {
    throw badRequest('a version that was imported while it was deleted has no value to bring back');
  }
  const next = deletionTime(secret, mount, now);
  return next === deletion ? undefined : [created, next, false];
};

const destroy: Transition = ([created, deletion]) => [created, deletion, true];

const OPERATIONS = {
  'data-delete': { next: softDelete, listedAs: 'deleted_versions' },
  delete: { next: softDelete, listedAs: 'deleted_versions' },
  undelete: { next: undelete, listedAs: 'undeleted_versions' },
  destroy: { next: destroy, listedAs: 'destroyed_versions' },
};

/** Without `numbers`, changes the latest version. */
export async function applyToVersions(
  context: MountContext,
  operation: keyof typeof OPERATIONS,
  path: string,
  numbers?: readonly number[],
): Promise<void> {
  const { next, listedAs } = OPERATIONS[operation];
  const before = await context.storage.get(secrets, path);
  if (!before) return;
  const mount = await mountSettings(context.storage);
  const { secret, changed } = changeVersions(before, numbers ?? [before.current], (version) =>
    next(version, context.now, before, mount),
  );
  if (changed.length === 0) return;
  context.storage.put(secrets, path, secret);
  if (operation === 'destroy') erase(context, secret.id, changed);
  announce(context, operation, path, {
    ...versionRange(secret),
    [listedAs]: JSON.stringify(changed),
  });
}

function versionRoute(operation: 'delete' | 'undelete' | 'destroy', summary: string): Route {
  // Vault's texts differ in their first letter.
  const missing = `${operation === 'destroy' ? 'no' : 'No'} version number provided`;
  return route({
    pattern: `${operation}/{path*}` as const,
    summary,
    fields: { versions: field.integers('The numbers of the versions.', []) },
    handlers: {
      async write(context, { path, versions }) {
        if (versions.length === 0) throw badRequest(missing);
        await applyToVersions(context, operation, path, versions);
      },
    },
  });
}

export const versionRoutes = [
  versionRoute('delete', 'Soft-delete versions of a secret.'),
  versionRoute('undelete', 'Make soft-deleted versions readable again.'),
  versionRoute('destroy', 'Remove the values of versions for good.'),
];

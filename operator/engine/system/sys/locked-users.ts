/** `sys/locked-users` */
import type { JsonObject } from '../../../../common/json.js';
import { mountsOf, mountStorage } from '../../core/mounts/table.js';
import { namespacesUnder } from '../../core/namespaces.js';
import type { Scope } from '../../core/scope.js';
import { failures, forgetFailures } from '../../sdk/auth/lockout/records.js';
import { hasLockout, isLocked, lockoutOf } from '../../sdk/auth/lockout/rules.js';
import type { Mount, Namespace } from '../../sdk/context.js';
import { field } from '../../sdk/fields.js';
import { systemRoute } from '../route.js';

type Counted = JsonObject & { readonly counts: number };

const total = (parts: readonly Counted[]): number =>
  parts.reduce((sum, { counts }) => sum + counts, 0);

/** Those with the most come first. */
const ranked = (parts: readonly Counted[]): Counted[] =>
  parts.toSorted((a, b) => b.counts - a.counts);

async function lockedAt(scope: Scope, namespace: Namespace, mount: Mount): Promise<Counted> {
  const aliases = (await mountStorage(scope.root, namespace, mount).list(failures, ''))
    .filter(([, record]) => isLocked(record, lockoutOf(mount), scope.now))
    .map(([, { alias }]) => alias)
    .sort();
  return { mount_accessor: mount.accessor, counts: aliases.length, alias_identifiers: aliases };
}

async function lockedIn(scope: Scope, namespace: Namespace, accessor: string): Promise<Counted> {
  const found: Counted[] = [];
  for (const mount of (await mountsOf(scope.root, namespace)).filter(hasLockout)) {
    if (accessor !== '' && accessor !== mount.accessor) continue;
    const locked = await lockedAt(scope, namespace, mount);
    if (locked.counts > 0) found.push(locked);
  }
  return {
    namespace_id: namespace.id,
    namespace_path: namespace.path,
    counts: total(found),
    mount_accessors: ranked(found),
  };
}

export const lockoutRoutes = [
  systemRoute({
    pattern: 'locked-users',
    summary: 'List who is locked out, in this namespace and those below it.',
    fields: { mount_accessor: field.string('Only of this auth method.', '') },
    handlers: {
      async read(context, { mount_accessor: accessor }) {
        const found: Counted[] = [];
        for (const namespace of await namespacesUnder(context.root, context.namespace)) {
          const locked = await lockedIn(context, namespace, accessor);
          if (locked.counts > 0 || namespace.id === context.namespace.id) found.push(locked);
        }
        return { data: { by_namespace: ranked(found), total: total(found) } };
      },
    },
  }),
  systemRoute({
    pattern: 'locked-users/{mount_accessor}/unlock/{alias_identifier+}',
    summary: 'Let a user, or the holder of a role ID, log in again.',
    handlers: {
      async write({ root, namespace }, input) {
        const mount = (await mountsOf(root, namespace)).find(
          (each) => hasLockout(each) && each.accessor === input.mount_accessor,
        );
        if (!mount) return;
        const given = input.alias_identifier;
        const alias = mount.type === 'userpass' ? given.toLowerCase() : given;
        await forgetFailures(mountStorage(root, namespace, mount), alias);
      },
    },
  }),
];

/** `sys/mounts` and `sys/auth`: the same routes, for secrets engines and for auth methods. */
import { randomUUID } from 'node:crypto';
import { wholeSeconds } from '../../../../common/duration.js';
import { member } from '../../../../common/json.js';
import type { SystemContext } from '../../core/context.js';
import { revokeBeforeRemoval } from '../../core/leases/revoke.js';
import { endIssuedBy } from '../../core/leases/sweep.js';
import { asFolder, isAuthPath, occupantOf, shortPath } from '../../core/mounts/paths.js';
import {
  accessorFor,
  AUTH_PREFIX,
  findMount,
  isBuiltIn,
  mountsOf,
  removeMount,
  saveMount,
} from '../../core/mounts/table.js';
import type { Mount, Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input } from '../../sdk/fields.js';
import { SYSTEM_TTL } from '../../sdk/leases.js';
import type { Route } from '../../sdk/route.js';
import { readFields } from '../../sdk/router.js';
import { systemRoute } from '../route.js';
import {
  configFields,
  configured,
  describeMount,
  describeTuning,
  hasInvertedLeases,
} from './mount-config.js';

const enableFields = {
  type: field.string('What to mount.', ''),
  description: field.string('For people.', ''),
  options: field.pairs('Settings of that type, such as the version of KV.', {}),
  config: field.object('What tuning takes.', {}),
  local: field.boolean('Kept and shown.', false),
  seal_wrap: field.boolean('Kept and shown.', false),
  external_entropy_access: field.boolean('Has no effect.'),
  plugin_name: field.string('Has no effect.'),
  plugin_version: field.string('Has no effect.'),
};

const tuneFields = {
  ...configFields,
  description: field.string('For people.'),
  options: field.pairs('Settings of its type. An empty value removes one.'),
};

async function mountAt(context: SystemContext, path: string): Promise<Mount | undefined> {
  const mount = await findMount(context.root, context.namespace, path);
  return mount?.path === path ? mount : undefined;
}

async function save(context: SystemContext, mount: Mount, before?: Mount): Promise<void> {
  const type = context.replica.backendTypes.find(({ type }) => type === mount.type);
  await type?.configure?.(context.mounted(context.namespace, mount), before);
  await saveMount(context.root, context.namespace, mount);
}

async function enable(
  context: SystemContext,
  path: string,
  isAuth: boolean,
  input: Input<typeof enableFields>,
): Promise<void> {
  const name = input.type;
  if (name === '') throw badRequest('backend type must be specified as a string');
  const occupant = await occupantOf(context.root, context.namespace, path, isAuth);
  if (occupant) throw badRequest(`path is already in use at ${shortPath(occupant.path)}`);
  if (isAuth && name === 'token')
    throw badRequest('token credential backend cannot be instantiated');
  const type = context.replica.backendTypes.find(
    (known) =>
      (known.class === 'auth') === isAuth &&
      (known.type === name || member(known.aliases ?? {}, name)),
  );
  if (!type) throw badRequest(`plugin not found in the catalog: ${name}`);

  const id = randomUUID();
  const mount: Mount = {
    id,
    path,
    type: type.type,
    accessor: accessorFor(type.type, path, id),
    description: input.description,
    options: { ...input.options, ...member(type.aliases ?? {}, name) },
    config: { defaultLeaseTtl: 0, maxLeaseTtl: 0 },
    local: input.local,
    sealWrap: input.seal_wrap,
  };
  const config = configured(mount, readFields(configFields, input.config));
  if (hasInvertedLeases(config)) {
    throw badRequest('given default lease TTL greater than given max lease TTL');
  }
  await save(context, { ...mount, config });
}

async function disable(context: SystemContext, path: string, isAuth: boolean): Promise<void> {
  const mount = await mountAt(context, path);
  if (isAuth && mount && isBuiltIn(mount)) {
    throw badRequest('token credential backend cannot be disabled');
  }
  // Disabling an auth method needs sudo, which `sys/mounts` does not ask for.
  if (isAuthPath(path) !== isAuth || (mount && isBuiltIn(mount))) {
    throw badRequest(`cannot unmount "${path}"`);
  }
  if (!mount) return;
  await revokeBeforeRemoval(context, context.namespace, [mount]);
  await removeMount(context.root, context.namespace, mount);
  await endIssuedBy(context, mount, 'removed');
}

async function tune(
  context: SystemContext,
  path: string,
  input: Input<typeof tuneFields>,
): Promise<void> {
  const before = await mountAt(context, path);
  if (!before) throw badRequest(`tune of path "${path}" failed: no mount entry found`);
  if (isBuiltIn(before) && !isAuthPath(path)) throw badRequest(`cannot tune "${path}"`);
  const config = configured(before, input);
  if (hasInvertedLeases(config)) {
    throw badRequest(
      `backend max lease TTL of ${wholeSeconds(config.maxLeaseTtl || SYSTEM_TTL)} would be ` +
        `less than backend default lease TTL of ${wholeSeconds(config.defaultLeaseTtl)}`,
    );
  }
  const options = Object.fromEntries(
    Object.entries({ ...before.options, ...input.options }).filter(([, value]) => value !== ''),
  );
  const description = input.description ?? before.description;
  await save(context, { ...before, description, options, config }, before);
}

function routesOf(isAuth: boolean): Route<SystemContext>[] {
  const base = isAuth ? 'auth' : 'mounts';
  const noun = isAuth ? 'an auth method' : 'a secrets engine';
  const access = isAuth ? 'sudo' : undefined;
  const pathOf = (given: string): string => (isAuth ? AUTH_PREFIX : '') + asFolder(given);
  return [
    systemRoute({
      pattern: base,
      summary: `List the ${isAuth ? 'auth methods' : 'secrets engines'}.`,
      handlers: {
        async read({ root, namespace }): Promise<Result> {
          const entries = (await mountsOf(root, namespace))
            .filter(({ path }) => isAuthPath(path) === isAuth)
            .map((mount) => [shortPath(mount.path), describeMount(mount)] as const);
          return { data: Object.fromEntries(entries), alsoAtTop: true };
        },
      },
    }),
    systemRoute({
      pattern: `${base}/{path+}/tune`,
      summary: `Read or change the settings of ${noun}.`,
      access,
      fields: tuneFields,
      handlers: {
        async read(context, input) {
          const path = pathOf(input.path);
          const mount = await mountAt(context, path);
          if (!mount) throw badRequest(`cannot fetch sysview for path "${path}"`);
          return { data: describeTuning(mount), alsoAtTop: true };
        },
        write: (context, input) => tune(context, pathOf(input.path), input),
      },
    }),
    systemRoute({
      pattern: `${base}/{path+}`,
      summary: `Mount, read or remove ${noun}. Removing one destroys its data.`,
      access,
      slashless: true,
      fields: enableFields,
      handlers: {
        async read(context, { path }) {
          const mount = await mountAt(context, pathOf(path));
          if (mount) return { data: describeMount(mount), alsoAtTop: true };
          throw badRequest(
            `No ${isAuth ? 'auth engine' : 'secret engine mount'} at ${asFolder(path)}`,
          );
        },
        write: (context, input) => enable(context, pathOf(input.path), isAuth, input),
        delete: (context, { path }) => disable(context, pathOf(path), isAuth),
      },
    }),
  ];
}

export const mountRoutes = [...routesOf(false), ...routesOf(true)];

/** A role says what a machine must show to log in, and what its tokens are like. */
import { randomUUID } from 'node:crypto';
import { wholeSeconds } from '../../../../../common/duration.js';
import type { JsonObject } from '../../../../../common/json.js';
import { forgetFailures } from '../../../sdk/auth/lockout/records.js';
import { describeTokenTerms, tokenTerms } from '../../../sdk/auth/older-names.js';
import { tokenFields } from '../../../sdk/auth/token-settings.js';
import { checkCidrs } from '../../../sdk/cidrs.js';
import { type RequestContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import { SYSTEM_TTL } from '../../../sdk/leases.js';
import { listRoute } from '../../../sdk/list-route.js';
import { route } from '../../../sdk/route.js';
import type { Storage } from '../../../sdk/storage.js';
import {
  accessors,
  findRole,
  type Role,
  roleIdName,
  roleIds,
  roles,
  secretIds,
} from './records.js';

/** Of a role ID or a secret ID that a caller chooses. */
export const MAX_ID_LENGTH = 4096;

export const roleFields = {
  role_id: field.string('What a machine logs in with. By default it is random.'),
  bind_secret_id: field.boolean('A login needs a secret ID too. True by default.'),
  secret_id_bound_cidrs: field.strings('The addresses that may log in.'),
  bound_cidr_list: field.strings('The older name of `secret_id_bound_cidrs`.'),
  secret_id_num_uses: field.integer('How many logins a secret ID is good for. Zero means any.'),
  secret_id_ttl: field.duration('How long a secret ID lasts. Zero means for ever.'),
  local_secret_ids: field.boolean('Kept and shown. It can be given only to a new role.'),
  ...tokenFields,
};

export type RoleChanges = Partial<Input<typeof roleFields>>;

function roleFrom(input: RoleChanges, before: Role | undefined): Role {
  const role: Role = {
    ...tokenTerms(input, before),
    folder: before?.folder ?? randomUUID(),
    roleId: input.role_id?.trim() ?? before?.roleId ?? randomUUID(),
    bindsSecretId: input.bind_secret_id ?? before?.bindsSecretId ?? true,
    secretIdCidrs:
      input.secret_id_bound_cidrs ?? input.bound_cidr_list ?? before?.secretIdCidrs ?? [],
    secretIdUses: input.secret_id_num_uses ?? before?.secretIdUses ?? 0,
    secretIdTtl: input.secret_id_ttl ?? before?.secretIdTtl ?? 0,
    isLocal: input.local_secret_ids ?? before?.isLocal ?? false,
  };
  checkCidrs(role.secretIdCidrs);
  const isOpen =
    !role.bindsSecretId && role.secretIdCidrs.length === 0 && role.token.boundCidrs.length === 0;
  const fault =
    (role.roleId === '' && 'invalid role_id supplied, or failed to generate a role_id') ||
    (role.roleId.length > MAX_ID_LENGTH && `role_id is longer than ${MAX_ID_LENGTH} characters`) ||
    (role.secretIdUses < 0 && 'secret_id_num_uses cannot be negative') ||
    (before &&
      role.isLocal !== before.isLocal &&
      'local_secret_ids can only be modified during role creation') ||
    (isOpen && 'at least one constraint should be enabled on the role');
  if (fault) throw badRequest(fault);
  return role;
}

async function releaseRoleId(storage: Storage, { roleId }: Role): Promise<void> {
  storage.delete(roleIds, await roleIdName(storage, roleId));
  await forgetFailures(storage, roleId);
}

/** What is not given stays as it was. */
export async function saveRole(
  { storage }: RequestContext,
  roleName: string,
  changes: RoleChanges,
): Promise<Role> {
  const name = roleName.toLowerCase();
  const before = await findRole(storage, name);
  const role = roleFrom(changes, before);
  if (role.roleId !== before?.roleId) {
    const index = await roleIdName(storage, role.roleId);
    if (before) await releaseRoleId(storage, before);
    if (await storage.get(roleIds, index)) throw badRequest('role_id already in use');
    storage.put(roleIds, index, { role: name });
  }
  storage.put(roles, name, role);
  return role;
}

export function describeRole(role: Role): JsonObject {
  return {
    ...describeTokenTerms(role),
    bind_secret_id: role.bindsSecretId,
    secret_id_bound_cidrs: role.secretIdCidrs.length > 0 ? role.secretIdCidrs : null,
    secret_id_num_uses: role.secretIdUses,
    secret_id_ttl: wholeSeconds(role.secretIdTtl),
    local_secret_ids: role.isLocal,
  };
}

export const roleRoutes = [
  listRoute('role/', 'List the roles.', roles),
  route({
    pattern: 'role/{role_name}',
    summary: 'Write, read or delete a role. Deleting one destroys its secret IDs.',
    fields: roleFields,
    caseless: true,
    exists: async ({ storage }, input) => !!(await findRole(storage, input.role_name)),
    handlers: {
      async read({ storage }, input) {
        const role = await findRole(storage, input.role_name);
        return role && { data: describeRole(role) };
      },
      async write(context, input) {
        const type = input.token_type?.replace(/^default-(?=service$|batch$)/, '');
        if (type !== input.token_type) {
          context.warn(`default-${type} has no useful meaning; adjusting to ${type}`);
        }
        const role = await saveRole(context, input.role_name, { ...input, token_type: type });
        if (role.token.maxTtl > (context.mount.config.maxLeaseTtl || SYSTEM_TTL)) {
          context.warn(
            "token_max_ttl is greater than the backend mount's maximum TTL value; " +
              "issued tokens' max TTL value will be truncated",
          );
        }
      },
      async delete({ storage }, input) {
        const role = await findRole(storage, input.role_name);
        if (!role) return;
        storage.delete(roles, input.role_name.toLowerCase());
        await releaseRoleId(storage, role);
        storage.discard(secretIds, `${role.folder}/`);
        storage.discard(accessors, `${role.folder}/`);
      },
    },
  }),
];

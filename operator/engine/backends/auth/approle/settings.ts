/** A route for each of a role's settings, so that a policy can grant one without the rest. */
import type { JsonObject } from '../../../../../common/json.js';
import type { RequestContext } from '../../../sdk/context.js';
import { badRequest, listedError } from '../../../sdk/errors.js';
import { policyNames } from '../../../sdk/policy-names.js';
import { type Handler, type Route, route } from '../../../sdk/route.js';
import { findRole, type Role } from './records.js';
import { describeRole, type RoleChanges, roleFields, saveRole } from './roles.js';

type Name = keyof RoleChanges;
type Named = Readonly<Record<'role_name', string>>;

interface Setting {
  readonly segment: string;
  /** What a deletion sets. */
  readonly reset: RoleChanges;
  /** What it takes and shows, if not just the members of `reset`. */
  readonly names?: readonly Name[];
  /** The name in the error for a write that gives nothing. Without one, that changes nothing. */
  readonly required?: Name;
}

const SETTINGS: readonly Setting[] = [
  { segment: 'bind-secret-id', reset: { bind_secret_id: true }, required: 'bind_secret_id' },
  { segment: 'secret-id-bound-cidrs', reset: { secret_id_bound_cidrs: [] } },
  { segment: 'bound-cidr-list', reset: { bound_cidr_list: [] } },
  {
    segment: 'secret-id-num-uses',
    reset: { secret_id_num_uses: 0 },
    required: 'secret_id_num_uses',
  },
  { segment: 'secret-id-ttl', reset: { secret_id_ttl: 0 }, required: 'secret_id_ttl' },
  { segment: 'token-bound-cidrs', reset: { token_bound_cidrs: [] } },
  { segment: 'token-num-uses', reset: { token_num_uses: 0 }, required: 'token_num_uses' },
  { segment: 'token-ttl', reset: { token_ttl: 0 }, required: 'token_ttl' },
  { segment: 'token-max-ttl', reset: { token_max_ttl: 0 }, required: 'token_max_ttl' },
  {
    segment: 'period',
    reset: { token_period: 0 },
    names: ['token_period', 'period'],
    required: 'period',
  },
  {
    segment: 'policies',
    reset: { token_policies: [] },
    names: ['token_policies', 'policies'],
    required: 'token_policies',
  },
];

function reader(names: readonly Name[]): Handler<RequestContext, Named> {
  const show = (role: Role): JsonObject => {
    const all = describeRole(role);
    const { boundCidrs } = role.token;
    return {
      ...all,
      role_id: role.roleId,
      bound_cidr_list: all.secret_id_bound_cidrs,
      token_bound_cidrs: boundCidrs.length > 0 ? all.token_bound_cidrs : null,
    };
  };
  return async ({ storage }, input) => {
    const role = await findRole(storage, input.role_name);
    return role && { data: Object.fromEntries(names.map((name) => [name, show(role)[name]])) };
  };
}

/** The route has only these fields, so nothing else in the body reaches the role. */
function writer(
  names: readonly Name[],
  required: Name | undefined,
): Handler<RequestContext, RoleChanges & Named> {
  return async (context, input) => {
    if (!(await findRole(context.storage, input.role_name))) {
      throw listedError(404, 'unsupported path');
    }
    if (required && names.every((name) => (input[name] ?? '') === '')) {
      throw badRequest(`missing ${required}`);
    }
    const policies = input.token_policies && policyNames(input.token_policies);
    await saveRole(context, input.role_name, { ...input, token_policies: policies });
  };
}

function settingRoute({ segment, reset, required, ...setting }: Setting): Route {
  const names = setting.names ?? (Object.keys(reset) as Name[]);
  return route({
    pattern: `role/{role_name}/${segment}` as const,
    summary: `Read, change or reset a role's ${segment}.`,
    fields: Object.fromEntries(names.map((name) => [name, roleFields[name]])) as typeof roleFields,
    caseless: true,
    handlers: {
      read: reader(names),
      write: writer(names, required),
      async delete(context, { role_name: name }) {
        if (await findRole(context.storage, name)) await saveRole(context, name, reset);
      },
    },
  });
}

export const settingRoutes = [
  ...SETTINGS.map(settingRoute),
  route({
    pattern: 'role/{role_name}/role-id',
    summary: "Read or replace a role's ID.",
    fields: { role_id: roleFields.role_id },
    caseless: true,
    handlers: { read: reader(['role_id']), write: writer(['role_id'], 'role_id') },
  }),
  route({
    pattern: 'role/{role_name}/local-secret-ids',
    summary: "Read a role's local-secret-ids.",
    fields: {},
    caseless: true,
    handlers: { read: reader(['local_secret_ids']) },
  }),
];

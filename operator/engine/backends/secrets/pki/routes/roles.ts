/** `roles/*` */
import type { JsonObject } from '../../../../../../common/json.js';
import { type RequestContext, type Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { listRoute } from '../../../../sdk/list-route.js';
import { route } from '../../../../sdk/route.js';
import { readFields } from '../../../../sdk/router.js';
import { directoryOf, findIssuer } from '../directory.js';
import { checkedRole, type Role, roleFields, roles, settingsOf } from '../role.js';
import { notAfterBoundOf } from '../validity.js';

function describe(role: Role): Result {
  const data = { ...settingsOf(role), not_after_bound: notAfterBoundOf(role) };
  return { data: { ...data, allow_token_displayname: false } };
}

async function save(context: RequestContext, name: string, data: JsonObject): Promise<Result> {
  const given = readFields(roleFields, data);
  const role = checkedRole(given);
  if (given.generate_lease && given.no_store) {
    context.warn('generate_lease was turned off, since no_store leaves nothing to revoke.');
  }
  if (!findIssuer(await directoryOf(context.storage), role.issuer_ref)) {
    context.warn(`This role cannot issue until there is an issuer "${role.issuer_ref}".`);
  }
  context.storage.put(roles, name, role);
  return describe(role);
}

export const roleRoutes = [
  listRoute('roles/', 'List the roles.', roles),
  route({
    pattern: 'roles/{name}',
    summary: 'Manage a role. A write replaces it, and a patch changes only the given fields.',
    fields: roleFields,
    handlers: {
      async read({ storage }, { name }) {
        const role = await storage.get(roles, name);
        return role && describe(role);
      },
      write: (context, { name }) => save(context, name, context.data),
      async patch(context, { name, key_type: type }) {
        const role = await context.storage.get(roles, name);
        if (!role) throw badRequest('Unable to fetch role entry to patch');
        // One type's size means nothing for another.
        const size = 'key_type' in context.data && type !== role.key_type ? 0 : role.key_bits;
        return save(context, name, { ...settingsOf(role), key_bits: size, ...context.data });
      },
      delete: ({ storage }, { name }) => storage.delete(roles, name),
    },
  }),
];

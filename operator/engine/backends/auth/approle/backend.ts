/** Logs in a machine by a role ID and, as a rule, a secret ID. */
import { ApiError } from '../../../../../common/api/error.js';
import { underLockout } from '../../../sdk/auth/lockout/guard.js';
import { createMountKey } from '../../../sdk/auth/mount-key.js';
import { withinCidrs } from '../../../sdk/cidrs.js';
import type { RequestContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { type Backend, type BackendType, route } from '../../../sdk/route.js';
import { tidyRoute } from '../../../sdk/tidy-route.js';
import {
  deleteSecretId,
  findRole,
  type Role,
  roleIdName,
  roleIds,
  type SecretId,
  secretIdByValue,
  secretIdJobs,
  secretIds,
} from './records.js';
import { roleRoutes } from './roles.js';
import { secretIdRoutes } from './secret-ids.js';
import { settingRoutes } from './settings.js';
import { blocksWithin } from './terms.js';

const INVALID = 'invalid role or secret ID';

function checkAddress(context: RequestContext, cidrs: readonly string[], owner: string): void {
  const { remoteAddress = '' } = context;
  if (withinCidrs(cidrs, remoteAddress)) return;
  throw badRequest(
    `source address "${remoteAddress}" unauthorized by CIDR restrictions on the ${owner}`,
  );
}

/** The use is spent in the commit that makes the token, so a last use yields one token. */
async function spend(context: RequestContext, role: Role, value: string): Promise<SecretId> {
  if (value === '') throw badRequest('missing secret_id');
  const secret = await underLockout(context, { alias: role.roleId, exists: true }, () =>
    secretIdByValue(context, role, value),
  );
  if (!secret) throw badRequest(INVALID);
  checkAddress(context, secret.cidrs, 'secret ID');
  if (!blocksWithin(role.token.boundCidrs, secret.tokenCidrs)) {
    throw badRequest("the secret ID's token_bound_cidrs no longer lie within the role's");
  }
  if (secret.usesLeft === 1) deleteSecretId(context, secret);
  if (secret.usesLeft > 1) {
    const spent = { ...secret, usesLeft: secret.usesLeft - 1, updatedAt: context.now };
    context.storage.put(secretIds, secret.name, spent);
  }
  return secret;
}

const login = route({
  pattern: 'login',
  summary: 'Exchange a role ID and a secret ID for a token.',
  access: 'public',
  fields: {
    role_id: field.string('The ID of the role.', ''),
    secret_id: field.string("One of the role's secret IDs.", ''),
  },
  handlers: {
    async write(context, input) {
      const { storage, remoteAddress } = context;
      const roleId = input.role_id.trim();
      if (roleId === '') throw badRequest('missing role_id');
      // A made-up role ID is not counted: refusing it is too quick to let it cause a write.
      const link = await storage.get(roleIds, await roleIdName(storage, roleId));
      const role = link && (await findRole(storage, link.role));
      if (!link || role?.roleId !== roleId) throw badRequest(INVALID);
      // Addresses come first, so that nobody outside them can lock the role.
      checkAddress(context, role.secretIdCidrs, 'role');
      if (!withinCidrs(role.token.boundCidrs, remoteAddress)) {
        throw new ApiError(403, 'permission denied');
      }

      const secret = role.bindsSecretId
        ? await spend(context, role, input.secret_id.trim())
        : undefined;
      const meta = { ...secret?.metadata, role_name: link.role };
      return {
        login: {
          ...role.token,
          boundCidrs: secret?.tokenCidrs.length ? secret.tokenCidrs : role.token.boundCidrs,
          displayName: '',
          meta,
          alias: { name: role.roleId, metadata: meta },
        },
      };
    },
  },
});

const tidy = tidyRoute(
  'tidy/secret-id',
  'Remove, in the background, the records of secret IDs that have expired.',
  'tidy',
);

const renewal: Backend['renewal'] = async ({ storage }, { meta }) => {
  const role = await findRole(storage, meta.role_name ?? '');
  if (!role) throw badRequest('the role of this token no longer exists, not renewing');
  const { ttl, maxTtl, period } = role.token;
  return { ttl, maxTtl, period };
};

const backend: Backend = {
  routes: [login, ...secretIdRoutes, ...roleRoutes, ...settingRoutes, tidy],
  jobs: secretIdJobs,
  renewal,
};

export const appRoleAuth: BackendType = {
  type: 'approle',
  class: 'auth',
  backend: () => backend,
  configure: createMountKey,
};

/** Logs in a person by name and password. */
import { ApiError } from '../../../../../common/api/error.js';
import { underLockout } from '../../../sdk/auth/lockout/guard.js';
import { createMountKey } from '../../../sdk/auth/mount-key.js';
import { withinCidrs } from '../../../sdk/cidrs.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { DEFAULT_POLICY, policyNames } from '../../../sdk/policy-names.js';
import { type Backend, type BackendType, route } from '../../../sdk/route.js';
import { passwordMatches } from './passwords.js';
import { userRoutes, users } from './users.js';

const login = route({
  pattern: 'login/{username}',
  summary: 'Exchange a name and a password for a token.',
  access: 'public',
  caseless: true,
  fields: { password: field.string("The user's password.", '') },
  handlers: {
    async write(context, input) {
      if (input.password === '') throw badRequest('missing password');
      const username = input.username.toLowerCase();
      const found = await context.storage.get(users, username);
      const user = await underLockout(context, { alias: username, exists: !!found }, async () =>
        (await passwordMatches(context, input.password, found?.hash)) ? found : undefined,
      );
      if (!user) throw badRequest('invalid username or password');
      if (!withinCidrs(user.token.boundCidrs, context.remoteAddress)) {
        throw new ApiError(403, 'permission denied');
      }
      const alias = { name: username, metadata: {} };
      return { login: { ...user.token, displayName: username, meta: { username }, alias } };
    },
  },
});

const withDefault = (policies: readonly string[]): string =>
  JSON.stringify(policyNames([...policies, DEFAULT_POLICY]));

const renewal: Backend['renewal'] = async ({ storage }, { meta, policies }) => {
  const user = await storage.get(users, meta.username ?? '');
  if (!user) throw badRequest('the user of this token no longer exists, not renewing');
  if (withDefault(user.token.policies) !== withDefault(policies)) {
    throw badRequest('policies have changed, not renewing');
  }
  const { ttl, maxTtl, period } = user.token;
  return { ttl, maxTtl, period };
};

const backend = { routes: [login, ...userRoutes], renewal };

export const userpassAuth: BackendType = {
  type: 'userpass',
  class: 'auth',
  backend: () => backend,
  configure: createMountKey,
};

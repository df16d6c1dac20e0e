/** Logs in a ServiceAccount of the cluster that the engine runs in, by Vault's API. */
import { ApiError } from '../../../../../common/api/error.js';
import type { ServiceAccountIdentity, TokenReviewer } from '../../../sdk/auth/token-reviewer.js';
import { withinCidrs } from '../../../sdk/cidrs.js';
import type { Login } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field } from '../../../sdk/fields.js';
import { type Backend, type BackendType, route, type Route } from '../../../sdk/route.js';
import { objectionOf, type Role, roleRoutes, roles } from './roles.js';

const MAX_JWT_LENGTH = 16_384;

function loginFor(roleName: string, role: Role, account: ServiceAccountIdentity): Login {
  const metadata = {
    service_account_name: account.name,
    service_account_namespace: account.namespace,
    service_account_uid: account.uid,
  };
  const byName = role.aliasSource === 'serviceaccount_name';
  return {
    ...role.token,
    displayName: `${account.namespace}-${account.name}`,
    alias: { name: byName ? `${account.namespace}/${account.name}` : account.uid, metadata },
    meta: {
      role: roleName,
      ...metadata,
      ...(account.pod && { pod_name: account.pod.name, pod_uid: account.pod.uid }),
    },
  };
}

function loginRoute(review: TokenReviewer | undefined): Route {
  return route({
    pattern: 'login',
    summary: 'Exchange a ServiceAccount token for a token of the engine.',
    access: 'public',
    fields: {
      role: field.string('The role to log in with.', ''),
      jwt: field.string('The ServiceAccount token.', ''),
      sidecar_key_sha256: field.string(
        "Given by Keyturn's sidecar, to tell its calls from the app's.",
        '',
      ),
    },
    handlers: {
      async write({ storage, remoteAddress }, input) {
        const name = input.role.toLowerCase();
        const jwt = input.jwt.trim();
        if (name === '') throw badRequest('missing role');
        if (jwt === '') throw badRequest('missing jwt');
        if (jwt.length > MAX_JWT_LENGTH) throw badRequest('the jwt is too long');
        const { sidecar_key_sha256: digest } = input;
        if (!/^([\da-f]{64})?$/.test(digest)) throw badRequest('invalid sidecar_key_sha256');
        const role = await storage.get(roles, name);
        if (!role) throw badRequest(`invalid role name "${name}"`);
        if (!review)
          throw new ApiError(501, 'this engine runs in no cluster that could check the jwt');
        if (!withinCidrs(role.token.boundCidrs, remoteAddress)) {
          throw new ApiError(403, 'permission denied');
        }

        // The cause may quote the request, and so the jwt.
        const account = await review(jwt, role.audience || undefined).catch(() => {
          throw new ApiError(503, 'the Kubernetes API did not answer the token review');
        });
        if (!account) throw new ApiError(403, 'permission denied');
        const objection = objectionOf(role, account);
        if (objection) throw new ApiError(403, objection);
        const login = loginFor(name, role, account);
        const meta = digest === '' ? login.meta : { ...login.meta, sidecar_key_sha256: digest };
        return { login: { ...login, meta } };
      },
    },
  });
}

/** Set-up scripts for Vault write this. Nothing in it could name another cluster to trust. */
const config = route({
  pattern: 'config',
  summary: 'Accepted for scripts written for Vault. Tokens are checked with the local cluster.',
  freeForm: true,
  handlers: {
    write: ({ warn }) =>
      warn('Keyturn checks tokens with the cluster that it runs in, and keeps no config.'),
    read: () => undefined,
  },
});

const renewal: Backend['renewal'] = async ({ storage }, { meta }) => {
  const role = await storage.get(roles, meta.role ?? '');
  if (!role) throw badRequest('the role of this token no longer exists, not renewing');
  const { ttl, maxTtl, period } = role.token;
  return { ttl, maxTtl, period };
};

export function kubernetesAuth(review: TokenReviewer | undefined): BackendType {
  const backend = { routes: [loginRoute(review), config, ...roleRoutes], renewal };
  return { type: 'kubernetes', class: 'auth', backend: () => backend };
}

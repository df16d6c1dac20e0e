/** Administrators log in to the root namespace as a ServiceAccount, so no root token is needed. */
import type { ApiClient } from '../../common/api/client.js';
import { HOUR, wholeSeconds } from '../../common/duration.js';
import { KUBERNETES_AUTH_MOUNT, TOKEN_AUDIENCE } from '../../common/names.js';
import type { ObjectKey } from '../cluster/port.js';
import { ensureMount } from '../controllers/engine.js';

const AUTH = `sys/auth/${KUBERNETES_AUTH_MOUNT}`;
const ROLES = `auth/${KUBERNETES_AUTH_MOUNT}/role`;
const POLICIES = 'sys/policies/acl';
/** Roles and policies of this prefix follow the list. Others are the administrators' own. */
const PREFIX = 'keyturn-admin.';

const MANAGE = ['create', 'read', 'update', 'delete', 'list'];

/** What `setAdministrators` needs. */
export const SETUP_POLICY = JSON.stringify({
  path: {
    'sys/auth': { capabilities: ['read'] },
    [AUTH]: { capabilities: ['create', 'update', 'sudo'] },
    [`${ROLES}/*`]: { capabilities: MANAGE },
    [`${POLICIES}/*`]: { capabilities: MANAGE },
  },
});

const EVERYTHING = `path "*" {
  capabilities = ${JSON.stringify([...MANAGE, 'patch', 'sudo', 'subscribe'])}
  subscribe_event_types = ["*"]
}
`;

/** Each has a policy of their own, so that removing one disarms the tokens that they hold. */
export async function setAdministrators(
  api: ApiClient,
  accounts: readonly ObjectKey[],
): Promise<void> {
  // A namespace has no dot, so two accounts never share a name.
  const wanted = new Map(accounts.map((key) => [`${PREFIX}${key.namespace}.${key.name}`, key]));
  await ensureMount(api, 'sys/auth', KUBERNETES_AUTH_MOUNT, { type: 'kubernetes' });

  for (const folder of [POLICIES, ROLES]) {
    for (const name of await api.list(folder)) {
      if (name.startsWith(PREFIX) && !wanted.has(name)) await api.delete(`${folder}/${name}`);
    }
  }
  for (const [name, account] of wanted) {
    await api.write(`${POLICIES}/${name}`, { policy: EVERYTHING });
    await api.write(`${ROLES}/${name}`, {
      bound_service_account_names: [account.name],
      bound_service_account_namespaces: [account.namespace],
      audience: TOKEN_AUDIENCE,
      token_policies: [name],
      token_ttl: wholeSeconds(HOUR),
      token_max_ttl: wholeSeconds(8 * HOUR),
    });
  }
}

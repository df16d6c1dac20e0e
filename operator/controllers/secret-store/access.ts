/** Keeps one policy and one login role for each ServiceAccount that has a grant. */
import { isDeepStrictEqual } from 'node:util';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { DAY, HOUR, wholeSeconds } from '../../../common/duration.js';
import { KUBERNETES_AUTH_MOUNT, TOKEN_AUDIENCE } from '../../../common/names.js';
import type { Resource } from '../../../crds/index.js';
import { policyFor } from './acl.js';

const POLICIES = 'sys/policies/acl';
const ROLES = `auth/${KUBERNETES_AUTH_MOUNT}/role`;

/** Marks what is ours. Policies and roles that an administrator added are left alone. */
const POLICY_PREFIX = 'serviceaccount-';

/**
 * The engine reads policies at each request, so a removal holds at once for tokens already issued.
 * Resolves with a sentence for each ServiceAccount whose policy the engine refused.
 */
export async function applyAccess(
  api: ApiClient,
  { metadata, spec }: Resource<'SecretStore'>,
): Promise<string[]> {
  const accounts = new Set(spec.access.flatMap(({ serviceAccounts }) => serviceAccounts));
  await revokeAllBut(api, accounts);

  const refusals: string[] = [];
  for (const account of accounts) {
    const grants = spec.access.filter(({ serviceAccounts }) => serviceAccounts.includes(account));
    try {
      await applyPolicy(api, account, policyFor(grants, spec.kv.version));
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 400) throw error;
      // The old policy may allow what was just removed, and the refused text may hold a deny.
      await revoke(api, account);
      const fields = grants
        .filter(({ policy }) => policy !== '')
        .map((grant) => `spec.access[${spec.access.indexOf(grant)}].policy`);
      refusals.push(
        `ServiceAccount "${account}" has no access until ${fields.join(' or ')} is corrected: ` +
          `${error.message}.`,
      );
      continue;
    }
    await applyRole(api, metadata.namespace, account);
  }
  return refusals;
}

export async function revokeAllBut(api: ApiClient, keep: ReadonlySet<string>): Promise<void> {
  for (const policy of await api.list(`${POLICIES}/`)) {
    const account = policy.slice(POLICY_PREFIX.length);
    if (policy.startsWith(POLICY_PREFIX) && !keep.has(account)) await revoke(api, account);
  }
}

/** The policy goes last: after a crash it is how the next reconcile finds the role. */
async function revoke(api: ApiClient, account: string): Promise<void> {
  const policy = `${POLICIES}/${POLICY_PREFIX}${account}`;
  if (!(await api.read(policy))) return;
  await api.delete(`${ROLES}/${account}`);
  await api.delete(policy);
}

async function applyPolicy(api: ApiClient, account: string, policy: string): Promise<void> {
  const path = `${POLICIES}/${POLICY_PREFIX}${account}`;
  if ((await api.read(path))?.policy !== policy) await api.write(path, { policy });
}

async function applyRole(api: ApiClient, namespace: string, account: string): Promise<void> {
  const wanted = {
    bound_service_account_names: [account],
    bound_service_account_namespaces: [namespace],
    audience: TOKEN_AUDIENCE,
    token_policies: [POLICY_PREFIX + account],
    token_ttl: wholeSeconds(HOUR),
    // Renewing asks Kubernetes nothing, so this bounds a token that outlives its pod.
    token_max_ttl: wholeSeconds(DAY),
  };
  const path = `${ROLES}/${account}`;
  const role = await api.read(path);
  if (!isDeepStrictEqual({ ...role, ...wanted }, { ...role })) await api.write(path, wanted);
}

/** The policies that every namespace has without storing them. */
import { DEFAULT_POLICY, WRAPPING_POLICY } from '../../sdk/policy-names.js';

const DEFAULT_TEXT = `# Tokens get this policy unless they are made without it.

# The token itself
path "auth/token/lookup-self" { capabilities = ["read"] }
path "auth/token/renew-self" { capabilities = ["update"] }
path "auth/token/revoke-self" { capabilities = ["update"] }
path "sys/capabilities-self" { capabilities = ["update"] }

# Its entity
path "identity/entity/id/{{identity.entity.id}}" { capabilities = ["read"] }
path "identity/entity/name/{{identity.entity.name}}" { capabilities = ["read"] }

# Leases whose ids it knows
path "sys/leases/lookup" { capabilities = ["update"] }
path "sys/leases/renew" { capabilities = ["update"] }

# Its private storage
path "cubbyhole/*" { capabilities = ["create", "read", "update", "delete", "list"] }

# Response wrapping
path "sys/wrapping/wrap" { capabilities = ["update"] }
path "sys/wrapping/lookup" { capabilities = ["update"] }
path "sys/wrapping/unwrap" { capabilities = ["update"] }

# Hashing
path "sys/tools/hash" { capabilities = ["update"] }
path "sys/tools/hash/*" { capabilities = ["update"] }
`;

const WRAPPING_TEXT = `path "cubbyhole/response" { capabilities = ["create", "read"] }
path "auth/token/revoke-self" { capabilities = ["update"] }
path "sys/wrapping/unwrap" { capabilities = ["update"] }
`;

export const BUILT_IN_TEXTS: ReadonlyMap<string, string> = new Map([
  [DEFAULT_POLICY, DEFAULT_TEXT],
  [WRAPPING_POLICY, WRAPPING_TEXT],
]);

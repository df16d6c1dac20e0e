/** A mount's settings, as Vault's API takes and shows them. */
import { wholeSeconds } from '../../../../common/duration.js';
import type { Json, JsonObject } from '../../../../common/json.js';
import { VERSION } from '../../../../common/version.js';
import { isAuthPath } from '../../core/mounts/paths.js';
import { isBuiltIn } from '../../core/mounts/table.js';
import { describeLockout, tunedLockout } from '../../sdk/auth/lockout/rules.js';
import type { Mount, MountConfig } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Field, type Input, toDuration } from '../../sdk/fields.js';
import { SYSTEM_TTL } from '../../sdk/leases.js';

/** Left empty, it stays as it is. `system` or zero goes back to the engine's default. */
function leaseTtl(description: string): Field<number | undefined, undefined> {
  const coerce = (value: Json): number | undefined =>
    value === '' ? undefined : toDuration(value === 'system' ? 0 : value);
  return { ...field.duration(description), coerce };
}

export const configFields = {
  default_lease_ttl: leaseTtl('The lease of what it issues, when none is asked for.'),
  max_lease_ttl: leaseTtl('The longest lease of what it issues.'),
  listing_visibility: field.string('With `unauth`, callers with no token can see the mount.'),
  token_type: field.string('For an auth method: the type of its tokens.'),
  force_no_cache: field.boolean('Has no effect: a cached value is never stale.'),
  audit_non_hmac_request_keys: field.strings('Members of requests to audit in the clear.'),
  audit_non_hmac_response_keys: field.strings('Members of responses to audit in the clear.'),
  passthrough_request_headers: field.strings('Kept and shown.'),
  allowed_response_headers: field.strings('Kept and shown.'),
  user_lockout_config: field.object('For AppRole and userpass: when wrong credentials lock out.'),
};

const TOKEN_TYPES = ['default-service', 'default-batch', 'service', 'batch'];

export function configured(mount: Mount, input: Input<typeof configFields>): MountConfig {
  const { config } = mount;
  const { listing_visibility: visibility, token_type: tokenType } = input;
  if (visibility && visibility !== 'hidden' && visibility !== 'unauth') {
    throw badRequest(`invalid listing_visibility ${visibility}`);
  }
  if (tokenType && !isAuthPath(mount.path)) {
    throw badRequest("'token_type' can only be modified on auth mounts");
  }
  if (tokenType && mount.type === 'token') {
    throw badRequest("'token_type' cannot be set for 'token' or 'ns_token' auth mounts");
  }
  if (tokenType && !TOKEN_TYPES.includes(tokenType)) {
    throw badRequest(`invalid value for 'token_type'`);
  }
  const list = (
    given: readonly string[] | undefined,
    current: readonly string[] | undefined,
  ): readonly string[] | undefined => {
    const names = (given ?? current ?? []).filter((name) => name !== '');
    return names.length > 0 ? names : undefined;
  };
  return {
    defaultLeaseTtl: input.default_lease_ttl ?? config.defaultLeaseTtl,
    maxLeaseTtl: input.max_lease_ttl ?? config.maxLeaseTtl,
    listingVisibility: (visibility ?? config.listingVisibility) || undefined,
    tokenType: tokenType || config.tokenType,
    forceNoCache: input.force_no_cache ?? config.forceNoCache,
    auditNonHmacRequestKeys: list(
      input.audit_non_hmac_request_keys,
      config.auditNonHmacRequestKeys,
    ),
    auditNonHmacResponseKeys: list(
      input.audit_non_hmac_response_keys,
      config.auditNonHmacResponseKeys,
    ),
    passthroughRequestHeaders: list(
      input.passthrough_request_headers,
      config.passthroughRequestHeaders,
    ),
    allowedResponseHeaders: list(input.allowed_response_headers, config.allowedResponseHeaders),
    userLockout: tunedLockout(mount, input.user_lockout_config),
  };
}

export function hasInvertedLeases({ defaultLeaseTtl, maxLeaseTtl }: MountConfig): boolean {
  return defaultLeaseTtl > (maxLeaseTtl || SYSTEM_TTL);
}

function describeConfig({ path, config }: Mount, fallbackTtl: number): JsonObject {
  return {
    default_lease_ttl: wholeSeconds(config.defaultLeaseTtl || fallbackTtl),
    max_lease_ttl: wholeSeconds(config.maxLeaseTtl || fallbackTtl),
    force_no_cache: config.forceNoCache ?? false,
    listing_visibility: config.listingVisibility,
    token_type: isAuthPath(path) ? (config.tokenType ?? 'default-service') : undefined,
    audit_non_hmac_request_keys: config.auditNonHmacRequestKeys,
    audit_non_hmac_response_keys: config.auditNonHmacResponseKeys,
    passthrough_request_headers: config.passthroughRequestHeaders,
    allowed_response_headers: config.allowedResponseHeaders,
  };
}

export function describeTuning(mount: Mount): JsonObject {
  const { description, options } = mount;
  return {
    ...describeConfig(mount, SYSTEM_TTL),
    ...describeLockout(mount.config.userLockout),
    description,
    options: Object.keys(options).length > 0 ? options : undefined,
  };
}

export function describeMount(mount: Mount): JsonObject {
  return {
    type: mount.type,
    description: mount.description,
    accessor: mount.accessor,
    uuid: mount.id,
    config: {
      ...describeConfig(mount, 0),
      user_lockout_config: describeLockout(mount.config.userLockout),
    },
    options: isBuiltIn(mount) ? null : mount.options,
    local: mount.local,
    seal_wrap: mount.sealWrap,
    external_entropy_access: false,
    deprecation_status: isBuiltIn(mount) ? undefined : 'supported',
    plugin_version: '',
    running_plugin_version: `v${VERSION}+builtin.keyturn`,
    running_sha256: '',
  };
}

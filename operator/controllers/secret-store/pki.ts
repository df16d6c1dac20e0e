/** Keeps the mount `pki/` and its roles. An authority is made once, and never replaced or removed. */
import { X509Certificate } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { parseDuration, wholeSeconds } from '../../../common/duration.js';
import type { JsonObject } from '../../../common/json.js';
import { PKI_MOUNT } from '../../../common/names.js';
import { rfc3339 } from '../../../common/time.js';
import type { PkiRole, PkiRoot } from '../../../crds/store-pki.js';
import { ensureMount, findMount } from '../engine.js';
import type { ReconcileContext } from '../runtime/context.js';
import { NotReady, Stalled } from '../runtime/types.js';

/** Of the mount, so that it cuts no root or role short. Each role has a limit of its own. */
const LONGEST_TTL = '876000h';
/** Nothing announces an issuer that an administrator has imported. */
const LOOK_AGAIN = 30_000;

/** Runs before anything that can fail, like the removal of a grant. */
export async function removeOldRoles(
  { resource, status }: ReconcileContext<'SecretStore'>,
  api: ApiClient,
): Promise<void> {
  if (!status.pki) return;
  const { roles = [] } = status.pki;
  const isWanted = (name: string): boolean =>
    resource.spec.pki?.roles.some((role) => role.name === name) ?? false;
  const old = roles.filter((name) => !isWanted(name));
  if (old.length > 0 && (await findMount(api, 'sys/mounts', PKI_MOUNT))?.type === 'pki') {
    for (const name of old) await api.delete(`${PKI_MOUNT}/roles/${name}`);
  }
  status.pki = resource.spec.pki && { ...status.pki, roles: roles.filter(isWanted) };
}

export async function applyPki(
  context: ReconcileContext<'SecretStore'>,
  api: ApiClient,
): Promise<void> {
  const { pki: spec } = context.resource.spec;
  if (!spec) return;
  const status = (context.status.pki ??= {});
  const hadIssuer = status.caCertificate !== undefined;
  await applyMount(api, hadIssuer);

  // Noted first: after a crash, status is how a role that has left the spec is found.
  status.roles = spec.roles.map(({ name }) => name);
  await context.saveStatus();
  const refusals: string[] = [];
  for (const role of spec.roles) {
    const refusal = await applyRole(api, role);
    if (refusal)
      refusals.push(`There is no role "${role.name}" until it is corrected: ${refusal}.`);
  }

  if ((await api.list(`${PKI_MOUNT}/issuers/`)).length === 0) {
    if (hadIssuer) throw issuerLost();
    if (spec.root) await generateRoot(api, spec.root);
  }
  const issuer = await defaultIssuer(api);
  if (issuer) {
    status.caCertificate = issuer.toString();
    status.expiresAt = rfc3339(Date.parse(issuer.validTo));
  }
  if (refusals.length > 0) throw new Stalled('InvalidRole', refusals.join(' '));
  if (!issuer) {
    const advice = 'Set spec.pki.root, or import an issuer and make it the default.';
    throw new NotReady('NoIssuer', `${PKI_MOUNT}/ has no default issuer. ${advice}`, LOOK_AGAIN);
  }
  if (Date.parse(issuer.validTo) <= context.clock()) {
    const advice = 'Add another issuer and make it the default.';
    throw new Stalled('IssuerExpired', `The default issuer has expired. ${advice}`, LOOK_AGAIN);
  }
}

/** Not `DataLost`, which would hold up the store's keys and secrets too. */
function issuerLost(): Stalled {
  const message =
    `The engine no longer has the issuers of ${PKI_MOUNT}/. Nothing was made in their place. ` +
    'Restore a backup or import them; or, to start afresh, remove spec.pki and then add it again.';
  return new Stalled('IssuerLost', message, LOOK_AGAIN);
}

async function applyMount(api: ApiClient, hadIssuer: boolean): Promise<void> {
  const mount = await findMount(api, 'sys/mounts', PKI_MOUNT);
  if (mount?.type === 'pki') return;
  if (hadIssuer) throw issuerLost();
  if (mount) {
    const advice = 'Move that mount, or remove spec.pki.';
    throw new Stalled('StoreMismatch', `${PKI_MOUNT}/ is a mount of type ${mount.type}. ${advice}`);
  }
  const config = { max_lease_ttl: LONGEST_TTL };
  await ensureMount(api, 'sys/mounts', PKI_MOUNT, { type: 'pki', config });
  // Pods renew often, and each certificate is kept until it is tidied.
  const tidy = { enabled: true, tidy_cert_store: true, tidy_revoked_certs: true };
  await api.write(`${PKI_MOUNT}/config/auto-tidy`, tidy);
}

/** The name makes the second of two racing reconciles fail, so there is never a second root. */
async function generateRoot(api: ApiClient, root: PkiRoot): Promise<void> {
  try {
    await api.write(`${PKI_MOUNT}/root/generate/internal`, {
      issuer_name: 'root',
      common_name: root.commonName,
      exclude_cn_from_sans: true,
      ttl: seconds(root.ttl),
      permitted_dns_domains: root.permittedDnsDomains,
      ...keySettings(root.keyType),
    });
  } catch (error) {
    if (!isRefusal(error)) throw error;
    if ((await api.list(`${PKI_MOUNT}/issuers/`)).length > 0) return;
    throw new Stalled('InvalidRoot', `Correct spec.pki.root: ${error.message}.`);
  }
}

async function defaultIssuer(api: ApiClient): Promise<X509Certificate | undefined> {
  type Listing = { key_info?: Record<string, { is_default?: boolean }> };
  const { body } = await api.send('list', `${PKI_MOUNT}/issuers/`);
  const issuers = Object.values((body?.data as Listing | undefined)?.key_info ?? {});
  if (!issuers.some((issuer) => issuer.is_default)) return undefined;
  const issuer = await api.read<{ certificate: string }>(`${PKI_MOUNT}/issuer/default/json`);
  return issuer && new X509Certificate(issuer.certificate);
}

/** Resolves with the engine's words, if it refuses the role. */
async function applyRole(api: ApiClient, role: PkiRole): Promise<string | undefined> {
  const path = `${PKI_MOUNT}/roles/${role.name}`;
  const wanted = roleSettings(role);
  const actual = await api.read(path);
  if (isDeepStrictEqual({ ...actual, ...wanted }, { ...actual })) return undefined;
  try {
    await api.write(path, wanted);
    return undefined;
  } catch (error) {
    if (!isRefusal(error)) throw error;
    // The old role may allow a name that was just removed.
    if (actual) await api.delete(path);
    return error.message;
  }
}

/** Names every setting that widens a role, so that an edit through the API is noticed. */
function roleSettings(role: PkiRole): JsonObject {
  return {
    allowed_domains: role.allowedDomains,
    allowed_domains_template: false,
    allow_any_name: false,
    allow_bare_domains: role.allowBareDomains,
    allow_subdomains: role.allowSubdomains,
    allow_glob_domains: role.allowGlobDomains,
    allow_wildcard_certificates: role.allowWildcardCertificates,
    allow_localhost: role.allowLocalhost,
    allow_ip_sans: role.allowIpSans,
    allowed_uri_sans: role.allowedUriSans,
    allowed_other_sans: [],
    enforce_hostnames: true,
    require_cn: false,
    server_flag: role.serverAuth,
    client_flag: role.clientAuth,
    code_signing_flag: false,
    ext_key_usage: [],
    ttl: seconds(role.ttl ?? role.maxTtl),
    max_ttl: seconds(role.maxTtl),
    issuer_ref: role.issuer,
    no_store: role.noStore,
    ...keySettings(role.keyType),
  };
}

function keySettings(keyType: PkiRole['keyType']): JsonObject {
  if (keyType === 'ed25519') return { key_type: keyType, key_bits: 0 };
  const bits = Number(/\d+$/.exec(keyType)?.[0]);
  return { key_type: keyType.startsWith('rsa') ? 'rsa' : 'ec', key_bits: bits };
}

function seconds(duration: string): number {
  return wholeSeconds(parseDuration(duration));
}

function isRefusal(error: unknown): error is ApiError {
  return error instanceof ApiError && error.status === 400;
}

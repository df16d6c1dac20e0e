/** Which issuer and role stand behind one of a mount's ACME directories. */
import type { Storage } from '../../../../sdk/storage.js';
import { directoryOf, findIssuer } from '../directory.js';
import type { Issuer } from '../records.js';
import { ANY_NAME_ROLE, type Role, roles } from '../role.js';
import { clusterOf } from '../urls.js';
import { type AcmeConfig, allowsAll, defaultRoleOf } from './config.js';
import { malformed, Problem } from './problem.js';

export const DIRECTORY_FORMS = [
  'acme/',
  'roles/{role}/acme/',
  'issuer/{issuer_ref}/acme/',
  'issuer/{issuer_ref}/roles/{role}/acme/',
];

export interface AcmeDirectory {
  readonly config: AcmeConfig;
  /** Inside the mount, such as `roles/web/acme/`. An account belongs to one. */
  readonly path: string;
  /** As clients reach it. It comes from the mount's settings, never from a request's headers. */
  readonly url: string;
  readonly role: Role;
  readonly issuer: Issuer;
}

/** What the path names. A member of the body never stands in for these. */
export function partsOf(path: string): { path: string; issuer?: string; role?: string } {
  const [prefix = '', issuer, role] =
    /^(?:issuer\/([^/]+)\/)?(?:roles\/([^/]+)\/)?acme\//.exec(path) ?? [];
  return { path: prefix, issuer, role };
}

const forbidden = (detail: string): Problem => new Problem('unauthorized', detail, { status: 403 });

export async function usableRole(storage: Storage, name: string): Promise<Role> {
  const role = await storage.get(roles, name);
  if (!role) throw malformed(`the role ${name} does not exist`);
  if (role.no_store) throw forbidden(`the role ${name} has no_store, which ACME cannot work with`);
  return role;
}

async function roleFor(storage: Storage, config: AcmeConfig, named?: string): Promise<Role> {
  if (named === undefined && config.defaultDirectoryPolicy === 'forbid') {
    throw forbidden("default_directory_policy forbids this directory: use a role's");
  }
  const name = named ?? defaultRoleOf(config);
  if (name === undefined) return ANY_NAME_ROLE;
  if (!allowsAll(config.allowedRoles) && !config.allowedRoles.includes(name)) {
    throw forbidden(`the role ${name} is not in allowed_roles`);
  }
  return usableRole(storage, name);
}

export async function openDirectory(
  storage: Storage,
  config: AcmeConfig,
  requestPath: string,
): Promise<AcmeDirectory> {
  const { path, ...named } = partsOf(requestPath);
  const base = (await clusterOf(storage)).path.replace(/\/+$/, '');
  if (!base) throw new Problem('serverInternal', 'ACME needs the path in config/cluster');
  const role = await roleFor(storage, config, named.role);

  const issuers = await directoryOf(storage);
  const reference = named.issuer ?? (role.issuer_ref || 'default');
  const issuer = findIssuer(issuers, reference);
  if (!issuer) throw malformed(`the issuer ${reference} does not exist`);
  const isAllowed =
    named.issuer === undefined ||
    allowsAll(config.allowedIssuers) ||
    config.allowedIssuers.some((allowed) => findIssuer(issuers, allowed)?.id === issuer.id);
  if (!isAllowed) throw forbidden(`the issuer ${reference} is not in allowed_issuers`);
  // Encoded, since it goes into headers and a namespace may have any name.
  return { config, path, url: new URL(`${base}/${path}`).href, role, issuer };
}

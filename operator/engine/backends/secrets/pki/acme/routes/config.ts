import { randomBytes } from 'node:crypto';
import { wholeSeconds } from '../../../../../../../common/duration.js';
import type { Result } from '../../../../../sdk/context.js';
import { badRequest } from '../../../../../sdk/errors.js';
import { field } from '../../../../../sdk/fields.js';
import { route } from '../../../../../sdk/route.js';
import type { Storage } from '../../../../../sdk/storage.js';
import { directoryOf, findIssuer } from '../../directory.js';
import { clusterOf } from '../../urls.js';
import { checkResolver, isUsableResolver } from '../addresses.js';
import { type AcmeConfig, allowsAll, configOf, configTable } from '../config.js';
import { defaultRoleOf, EAB_POLICIES, eabPolicyOf } from '../config.js';
import { usableRole } from '../directory.js';
import { Problem } from '../problem.js';

function describe(config: AcmeConfig): Result {
  return {
    data: {
      enabled: config.enabled,
      allowed_issuers: config.allowedIssuers,
      allowed_roles: config.allowedRoles,
      allow_role_ext_key_usage: config.allowRoleExtKeyUsage,
      default_directory_policy: config.defaultDirectoryPolicy,
      dns_resolver: config.dnsResolver,
      eab_policy: config.eabPolicy,
      max_ttl: wholeSeconds(config.maxTtl),
    },
  };
}

function checkForm(config: AcmeConfig): void {
  const lists = { allowed_roles: config.allowedRoles, allowed_issuers: config.allowedIssuers };
  for (const [name, list] of Object.entries(lists)) {
    if (list.length === 0 || (list.includes('*') && !allowsAll(list))) {
      throw badRequest(`${name} must be a list of names, or * alone`);
    }
  }
  if (!/^(forbid|sign-verbatim|role:.+)$/.test(config.defaultDirectoryPolicy)) {
    throw badRequest('default_directory_policy must be forbid, sign-verbatim or role:<name>');
  }
  const role = defaultRoleOf(config);
  if (
    role !== undefined &&
    !allowsAll(config.allowedRoles) &&
    !config.allowedRoles.includes(role)
  ) {
    throw badRequest(`the role ${role} of default_directory_policy is not in allowed_roles`);
  }
  if (config.dnsResolver && !isUsableResolver(config.dnsResolver)) {
    throw badRequest(
      'dns_resolver must be an IP address and a port, such as 10.0.0.2:53, and the port of a link-local or reserved address must be 53',
    );
  }
  if (wholeSeconds(config.maxTtl) < 1) throw badRequest('max_ttl must be at least a second');
}

/** Only what is new: a role that was deleted since must not keep anyone from turning ACME off. */
async function checkNames(storage: Storage, config: AcmeConfig, before: AcmeConfig): Promise<void> {
  const rolesOf = (one: AcmeConfig): string[] => [...one.allowedRoles, defaultRoleOf(one) ?? '*'];
  for (const name of rolesOf(config)) {
    if (name === '*' || rolesOf(before).includes(name)) continue;
    await usableRole(storage, name).catch((error: unknown) => {
      throw error instanceof Problem ? badRequest(error.message) : error;
    });
  }
  for (const name of config.allowedIssuers) {
    if (name === '*' || before.allowedIssuers.includes(name)) continue;
    if (!findIssuer(await directoryOf(storage), name)) {
      throw badRequest(`the issuer ${name} does not exist`);
    }
  }
  if (config.enabled && !(await clusterOf(storage)).path) {
    throw badRequest("ACME feature requires local cluster 'path' field configuration to be set");
  }
}

export const configRoutes = [
  route({
    pattern: 'config/acme',
    summary: 'Read or change the settings of the ACME server.',
    fields: {
      enabled: field.boolean('Whether the mount serves ACME.'),
      allowed_issuers: field.strings('The issuers that a directory may name, or *.'),
      allowed_roles: field.strings('The roles that a directory may use, or *.'),
      allow_role_ext_key_usage: field.boolean("Use a role's extended key usages, not ServerAuth."),
      default_directory_policy: field.string('forbid, sign-verbatim or role:<name>.'),
      dns_resolver: field.string("IP:port of the DNS server to ask, instead of the system's."),
      eab_policy: field.string(`One of ${EAB_POLICIES.join(', ')}.`),
      max_ttl: field.duration('The longest life of a certificate.'),
    },
    handlers: {
      read: async ({ storage }) => describe(await configOf(storage)),
      async write({ storage, outbound, warn }, input) {
        const before = await configOf(storage);
        const eabPolicy = EAB_POLICIES.find(
          (one) => one === (input.eab_policy ?? before.eabPolicy),
        );
        if (!eabPolicy) throw badRequest(`eab_policy must be one of ${EAB_POLICIES.join(', ')}`);
        const config: AcmeConfig = {
          enabled: input.enabled ?? before.enabled,
          allowedIssuers: input.allowed_issuers ?? before.allowedIssuers,
          allowedRoles: input.allowed_roles ?? before.allowedRoles,
          allowRoleExtKeyUsage: input.allow_role_ext_key_usage ?? before.allowRoleExtKeyUsage,
          defaultDirectoryPolicy: input.default_directory_policy ?? before.defaultDirectoryPolicy,
          dnsResolver: input.dns_resolver ?? before.dnsResolver,
          eabPolicy,
          maxTtl: input.max_ttl ?? before.maxTtl,
          nonceKey: before.nonceKey || randomBytes(32).toString('base64'),
        };
        checkForm(config);
        await checkNames(storage, config, before);
        if (config.dnsResolver !== before.dnsResolver) {
          await checkResolver(outbound, config.dnsResolver);
        }
        if (eabPolicyOf(config) !== eabPolicy) {
          warn('public ACME is disabled on this engine, so every account needs a binding');
        }
        storage.put(configTable, '', config);
        return describe(config);
      },
    },
  }),
];

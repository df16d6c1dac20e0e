import { DAY } from '../../../../../../common/duration.js';
import { defineTable, type Storage } from '../../../../sdk/storage.js';
import { isPublicAcmeDisabled } from './environment.js';

export const EAB_POLICIES = ['not-required', 'new-account-required', 'always-required'] as const;
export type EabPolicy = (typeof EAB_POLICIES)[number];

export interface AcmeConfig {
  readonly enabled: boolean;
  readonly allowedIssuers: readonly string[];
  readonly allowedRoles: readonly string[];
  readonly allowRoleExtKeyUsage: boolean;
  /** `forbid`, `sign-verbatim` or `role:<name>`. */
  readonly defaultDirectoryPolicy: string;
  readonly dnsResolver: string;
  readonly eabPolicy: EabPolicy;
  readonly maxTtl: number;
  /** Signs nonces. Made by the first write, and never shown. */
  readonly nonceKey: string;
}

export const configTable = defineTable<AcmeConfig>({ prefix: 'acme/config', format: 1 });

const DEFAULTS: AcmeConfig = {
  enabled: false,
  allowedIssuers: ['*'],
  allowedRoles: ['*'],
  allowRoleExtKeyUsage: false,
  defaultDirectoryPolicy: 'sign-verbatim',
  dnsResolver: '',
  eabPolicy: 'not-required',
  maxTtl: 90 * DAY,
  nonceKey: '',
};

export async function configOf(storage: Storage): Promise<AcmeConfig> {
  return (await storage.get(configTable, '')) ?? DEFAULTS;
}

export function eabPolicyOf(config: AcmeConfig): EabPolicy {
  return isPublicAcmeDisabled() ? 'always-required' : config.eabPolicy;
}

export function defaultRoleOf(config: AcmeConfig): string | undefined {
  return /^role:(.+)$/s.exec(config.defaultDirectoryPolicy)?.[1];
}

export function allowsAll(list: readonly string[]): boolean {
  return list.length === 1 && list[0] === '*';
}

/** What AppRole stores. A secret ID is kept only as the HMAC that names its record. */
import { nameFor } from '../../../sdk/auth/mount-key.js';
import type { TokenTerms } from '../../../sdk/auth/older-names.js';
import type { Job, MountContext } from '../../../sdk/context.js';
import type { NextPage } from '../../../sdk/route.js';
import { defineTable, type Storage } from '../../../sdk/storage.js';

export interface Role extends TokenTerms {
  /** Random. Its secret IDs are filed under this, so a later role of its name gets none of them. */
  readonly folder: string;
  readonly roleId: string;
  readonly bindsSecretId: boolean;
  readonly secretIdCidrs: readonly string[];
  /** Zero sets no limit, in both. */
  readonly secretIdUses: number;
  readonly secretIdTtl: number;
  readonly isLocal: boolean;
}

export interface SecretId {
  /** Of its record: `<the role's folder>/<HMAC>`. */
  readonly name: string;
  readonly accessor: string;
  readonly metadata: Readonly<Record<string, string>>;
  readonly cidrs: readonly string[];
  readonly tokenCidrs: readonly string[];
  /** Zero means no limit. */
  readonly usesLeft: number;
  readonly createdAt: number;
  readonly updatedAt: number;
  readonly expiresAt?: number;
}

type Expiring = Pick<SecretId, 'name' | 'expiresAt'>;

/** Named in lower case. */
export const roles = defineTable<Role>({ prefix: 'app-roles/', format: 1 });

/** Named by the HMAC of the role ID. */
export const roleIds = defineTable<{ readonly role: string }>({ prefix: 'role-ids/', format: 1 });

export const secretIds = defineTable<SecretId>({ prefix: 'secret-ids/', format: 1 });

/** Named `<the role's folder>/<accessor>`. */
export const accessors = defineTable<Expiring>({ prefix: 'secret-id-accessors/', format: 1 });

const TIDY_PAGE = 32;

export function findRole(storage: Storage, name: string): Promise<Role | undefined> {
  return storage.get(roles, name.toLowerCase());
}

/** Aliases ignore case, so two role IDs that differed only in that would share an entity. */
export function roleIdName(storage: Storage, roleId: string): Promise<string> {
  return nameFor(storage, 'role-id', roleId.toLowerCase());
}

/** Space around it does not count, since files that hold one often end in a newline. */
export async function secretIdName(storage: Storage, role: Role, value: string): Promise<string> {
  return `${role.folder}/${await nameFor(storage, role.folder, value.trim())}`;
}

export function hasExpired({ expiresAt }: Expiring, now: number): boolean {
  return expiresAt !== undefined && expiresAt <= now;
}

async function unexpired(context: MountContext, name: string): Promise<SecretId | undefined> {
  const secret = await context.storage.get(secretIds, name);
  return secret && !hasExpired(secret, context.now) ? secret : undefined;
}

export async function secretIdByValue(
  context: MountContext,
  role: Role,
  value: string,
): Promise<SecretId | undefined> {
  return unexpired(context, await secretIdName(context.storage, role, value));
}

export async function secretIdByAccessor(
  context: MountContext,
  role: Role,
  accessor: string,
): Promise<SecretId | undefined> {
  const link = await context.storage.get(accessors, `${role.folder}/${accessor}`);
  return link && unexpired(context, link.name);
}

const accessorName = ({ name, accessor }: SecretId): string => name.replace(/[^/]+$/, accessor);

function expiryJobs({ name, expiresAt }: SecretId): Job[] {
  return expiresAt === undefined ? [] : [{ name: 'expire', argument: name, at: expiresAt }];
}

export function insertSecretId({ storage, schedule }: MountContext, secret: SecretId): void {
  const { name, expiresAt } = secret;
  storage.put(secretIds, name, secret);
  storage.put(accessors, accessorName(secret), { name, expiresAt });
  for (const job of expiryJobs(secret)) schedule(job);
}

export function deleteSecretId({ storage, unschedule }: MountContext, secret: SecretId): void {
  storage.delete(secretIds, secret.name);
  storage.delete(accessors, accessorName(secret));
  for (const job of expiryJobs(secret)) unschedule(job);
}

async function expire(context: MountContext, name: string): Promise<void> {
  const secret = await context.storage.get(secretIds, name);
  if (secret && hasExpired(secret, context.now)) deleteSecretId(context, secret);
}

async function tidy(context: MountContext, after: string): Promise<NextPage> {
  const page = await context.storage.list(secretIds, '', { after, limit: TIDY_PAGE });
  for (const [, secret] of page) {
    if (hasExpired(secret, context.now)) deleteSecretId(context, secret);
  }
  return { next: page[TIDY_PAGE - 1]?.[0] };
}

/** Stored jobs refer to these by name. */
export const secretIdJobs = { expire, tidy };

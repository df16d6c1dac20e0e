/** The routes that make, show and destroy secret IDs. */
import { randomUUID } from 'node:crypto';
import { ApiError } from '../../../../../common/api/error.js';
import { wholeSeconds } from '../../../../../common/duration.js';
import { rfc3339 } from '../../../../../common/time.js';
import { listing, type RequestContext, type Result } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Fields, type Input, pageFields } from '../../../sdk/fields.js';
import { SYSTEM_TTL } from '../../../sdk/leases.js';
import { route } from '../../../sdk/route.js';
import {
  accessors,
  deleteSecretId,
  findRole,
  hasExpired,
  insertSecretId,
  type Role,
  type SecretId,
  secretIdByAccessor,
  secretIdByValue,
  secretIdName,
  secretIds,
} from './records.js';
import { MAX_ID_LENGTH } from './roles.js';
import { termFields, termsFrom } from './terms.js';

const valueField = { secret_id: field.string('The secret ID.', '') };
const accessorField = { secret_id_accessor: field.string('The accessor of the secret ID.', '') };

type Of<F extends Fields> = Input<F> & { readonly role_name: string };

async function requireRole({ storage }: RequestContext, name: string, status = 400): Promise<Role> {
  const role = await findRole(storage, name);
  if (!role) throw new ApiError(status, `role "${name}" does not exist`);
  return role;
}

async function create(
  context: RequestContext,
  input: Of<typeof termFields>,
  value: string,
): Promise<Result> {
  const { storage, mount, now } = context;
  const role = await requireRole(context, input.role_name, 404);
  const { ttl: asked, ...terms } = termsFrom(input, role);
  const ttl = Math.min(asked, mount.config.maxLeaseTtl || SYSTEM_TTL);
  const name = await secretIdName(storage, role, value);
  const holder = await storage.get(secretIds, name);
  if (holder && !hasExpired(holder, now)) throw badRequest('the secret ID is already registered');
  if (holder) deleteSecretId(context, holder);

  const accessor = randomUUID();
  const expiresAt = ttl > 0 ? now + ttl : undefined;
  insertSecretId(context, { ...terms, name, accessor, createdAt: now, updatedAt: now, expiresAt });
  return {
    data: {
      secret_id: value,
      secret_id_accessor: accessor,
      secret_id_ttl: wholeSeconds(ttl),
      secret_id_num_uses: terms.usesLeft,
    },
  };
}

function describe(secret: SecretId): Result {
  const { createdAt, expiresAt } = secret;
  return {
    data: {
      secret_id_accessor: secret.accessor,
      secret_id_num_uses: secret.usesLeft,
      secret_id_ttl: wholeSeconds((expiresAt ?? createdAt) - createdAt),
      metadata: secret.metadata,
      cidr_list: secret.cidrs,
      token_bound_cidrs: secret.tokenCidrs,
      creation_time: rfc3339(createdAt),
      last_updated_time: rfc3339(secret.updatedAt),
      expiration_time: expiresAt === undefined ? '0001-01-01T00:00:00Z' : rfc3339(expiresAt),
    },
  };
}

async function byValue(
  context: RequestContext,
  input: Of<typeof valueField>,
): Promise<SecretId | undefined> {
  if (input.secret_id.trim() === '') throw badRequest('missing secret_id');
  return secretIdByValue(context, await requireRole(context, input.role_name), input.secret_id);
}

async function byAccessor(
  context: RequestContext,
  { role_name: name, secret_id_accessor: accessor }: Of<typeof accessorField>,
): Promise<SecretId | undefined> {
  if (accessor === '') throw badRequest('missing secret_id_accessor');
  return secretIdByAccessor(context, await requireRole(context, name), accessor);
}

/** It does not quote the accessor, since a caller may have sent the secret ID by mistake. */
const UNKNOWN_ACCESSOR = 'failed to find accessor entry for secret_id_accessor';

async function destroy(context: RequestContext, input: Of<typeof valueField>): Promise<void> {
  const secret = await byValue(context, input);
  if (secret) deleteSecretId(context, secret);
}

async function destroyByAccessor(
  context: RequestContext,
  input: Of<typeof accessorField>,
): Promise<void> {
  const secret = await byAccessor(context, input);
  if (!secret) throw badRequest(UNKNOWN_ACCESSOR);
  deleteSecretId(context, secret);
}

export const secretIdRoutes = [
  route({
    pattern: 'role/{role_name}/secret-id',
    summary: 'Make a secret ID.',
    fields: termFields,
    caseless: true,
    handlers: { write: (context, input) => create(context, input, randomUUID()) },
  }),
  route({
    pattern: 'role/{role_name}/custom-secret-id',
    summary: "Register a secret ID of the caller's choice.",
    fields: { ...valueField, ...termFields },
    caseless: true,
    handlers: {
      write(context, input) {
        if (input.secret_id.trim() === '') throw badRequest('missing secret_id');
        if (input.secret_id.length > MAX_ID_LENGTH) {
          throw badRequest(`secret_id is longer than ${MAX_ID_LENGTH} characters`);
        }
        return create(context, input, input.secret_id);
      },
    },
  }),
  route({
    pattern: 'role/{role_name}/secret-id/',
    summary: "List the accessors of a role's secret IDs.",
    fields: pageFields,
    caseless: true,
    handlers: {
      async list(context, { role_name: name, after, limit }) {
        const folder = `${(await requireRole(context, name)).folder}/`;
        const page = { after: after && folder + after, limit };
        const found = (await context.storage.list(accessors, folder, page))
          .filter(([, link]) => !hasExpired(link, context.now))
          .map(([key]) => key.slice(folder.length));
        return listing(found);
      },
    },
  }),
  route({
    pattern: 'role/{role_name}/secret-id/lookup',
    summary: 'Describe a secret ID.',
    fields: valueField,
    caseless: true,
    handlers: {
      async write(context, input) {
        const secret = await byValue(context, input);
        return secret && describe(secret);
      },
    },
  }),
  route({
    pattern: 'role/{role_name}/secret-id/destroy',
    summary: 'Destroy a secret ID.',
    fields: valueField,
    caseless: true,
    handlers: { write: destroy, delete: destroy },
  }),
  route({
    pattern: 'role/{role_name}/secret-id-accessor/lookup',
    summary: 'Describe a secret ID, found by its accessor.',
    fields: accessorField,
    caseless: true,
    handlers: {
      async write(context, input) {
        const secret = await byAccessor(context, input);
        return secret ? describe(secret) : { status: 404, data: { error: UNKNOWN_ACCESSOR } };
      },
    },
  }),
  route({
    pattern: 'role/{role_name}/secret-id-accessor/destroy',
    summary: 'Destroy a secret ID, found by its accessor.',
    fields: accessorField,
    caseless: true,
    handlers: { write: destroyByAccessor, delete: destroyByAccessor },
  }),
];

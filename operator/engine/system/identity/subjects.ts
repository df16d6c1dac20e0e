/** The routes that entities and groups have alike: by id, by name, and the lookup. */
import type { JsonObject } from '../../../../common/json.js';
import type { SystemContext } from '../../core/context.js';
import { checkedPolicies, checkMetadata, checkName } from '../../core/identity/checks.js';
import type { Directory } from '../../core/identity/directory.js';
import { mapInBatches } from '../../core/identity/pending.js';
import type { Kind, Subject } from '../../core/identity/records.js';
import { listing, type Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field, type Input, pageFields } from '../../sdk/fields.js';
import type { Handler, Route } from '../../sdk/route.js';
import { systemRoute } from '../route.js';
import { aliasInfo, type AuthMounts, authMounts } from './describe.js';

export const subjectFields = {
  id: field.string('The one to change.', ''),
  name: field.string('Unique in the namespace, whatever its case. By default it is random.', ''),
  metadata: field.pairs('Strings, which policy templates can use. They replace all that it had.'),
  policies: field.strings('They apply to each request, beside those of the token.'),
};

export type SubjectInput = Input<typeof subjectFields>;

/** Finds what a write is about: by its id, else by its name. Undefined for a new one. */
export async function targetOf<T extends Subject>(
  directory: Directory<T>,
  kind: Kind,
  { id, name }: SubjectInput,
): Promise<T | undefined> {
  checkName(name);
  const named = name === '' ? undefined : await directory.byName(name);
  if (id === '') return named;
  const subject = await directory.byId(id);
  if (!subject) {
    throw badRequest(kind === 'entity' ? 'entity not found from id' : 'invalid group ID');
  }
  if (named && named.id !== id) throw badRequest(`${kind} name is already in use`);
  return subject;
}

export function changed<T extends Subject>(subject: T, input: SubjectInput, now: number): T {
  if (input.metadata) checkMetadata(input.metadata);
  return {
    ...subject,
    name: input.name || subject.name,
    metadata: input.metadata ?? subject.metadata,
    policies: input.policies ? checkedPolicies(input.policies) : subject.policies,
    updatedAt: now,
  };
}

export interface SubjectApi<T extends Subject> {
  readonly kind: Kind;
  readonly directory: (context: SystemContext) => Directory<T>;
  readonly describe: (context: SystemContext, subject: T) => Promise<JsonObject>;
  /** As the list of ids has it. */
  readonly summarize: (
    context: SystemContext,
    mounts: AuthMounts,
    subject: T,
  ) => Promise<JsonObject>;
  readonly remove: (context: SystemContext, subject: T) => Promise<void>;
}

const lookupFields = {
  id: field.string('Its id.', ''),
  name: field.string('Its name.', ''),
  alias_id: field.string('The id of one of its aliases.', ''),
  alias_name: field.string('The name of one of its aliases. Needs alias_mount_accessor.', ''),
  alias_mount_accessor: field.string('The mount of that alias.', ''),
};

async function lookUp<T extends Subject>(
  directory: Directory<T>,
  input: Input<typeof lookupFields>,
): Promise<T | undefined> {
  const { id, name, alias_id: aliasId, alias_name, alias_mount_accessor: mountAccessor } = input;
  const criteria = [id, name, aliasId, alias_name || mountAccessor].filter((each) => each !== '');
  if (criteria.length === 0) throw badRequest('query parameter not supplied');
  if (criteria.length > 1) {
    throw badRequest('query parameter conflict; please supply distinct set of query parameters');
  }
  if (id) return directory.byId(id);
  if (name) return directory.byName(name);
  if (aliasId) return (await directory.byAliasId(aliasId))?.owner;
  if (!alias_name || !mountAccessor) {
    throw badRequest("both 'alias_name' and 'alias_mount_accessor' needs to be set");
  }
  return (await directory.byAliasName({ name: alias_name, mountAccessor }))?.owner;
}

export function writeRoutes<F extends typeof subjectFields>(
  kind: Kind,
  fields: F,
  write: Handler<SystemContext, Input<F>>,
): Route<SystemContext>[] {
  return [
    systemRoute({
      pattern: [kind, `${kind}/id/{id}`],
      summary: `Create ${kind === 'entity' ? 'an' : 'a'} ${kind}, or change the fields that are given.`,
      fields,
      handlers: { write },
    }),
    systemRoute({
      pattern: `${kind}/name/{name+}`,
      summary: `Create the ${kind} with this name, or change the fields that are given.`,
      caseless: true,
      fields,
      // A grant on one name must not reach another entity or group through the body.
      handlers: { write: (context, input) => write(context, { ...input, id: '' }) },
    }),
  ];
}

/** All but the writes, whose fields differ. */
export function subjectRoutes<T extends Subject>(api: SubjectApi<T>): Route<SystemContext>[] {
  const { kind, directory } = api;
  const show = async (context: SystemContext, subject?: T): Promise<Result | undefined> =>
    subject && { data: await api.describe(context, subject) };
  const remove = async (context: SystemContext, subject?: T): Promise<void> => {
    if (subject) await api.remove(context, subject);
  };
  return [
    systemRoute({
      pattern: `${kind}/id/`,
      summary: `List each ${kind} by its id.`,
      fields: pageFields,
      handlers: {
        async list(context, page) {
          const mounts = await authMounts(context);
          const info = await mapInBatches(
            await directory(context).all(page),
            async (subject) => [subject.id, await api.summarize(context, mounts, subject)] as const,
          );
          const ids = info.map(([id]) => id);
          return listing(ids, Object.fromEntries(info));
        },
      },
    }),
    systemRoute({
      pattern: `${kind}/name/`,
      summary: `List each ${kind} by its name.`,
      fields: pageFields,
      handlers: { list: async (context, page) => listing(await directory(context).names(page)) },
    }),
    systemRoute({
      pattern: `${kind}/id/{id}`,
      summary: `Read or delete the ${kind} with this id.`,
      handlers: {
        read: async (context, { id }) => show(context, await directory(context).byId(id)),
        delete: async (context, { id }) => remove(context, await directory(context).byId(id)),
      },
    }),
    systemRoute({
      pattern: `${kind}/name/{name+}`,
      summary: `Read or delete the ${kind} with this name.`,
      caseless: true,
      handlers: {
        read: async (context, { name }) => show(context, await directory(context).byName(name)),
        delete: async (context, { name }) => remove(context, await directory(context).byName(name)),
      },
    }),
    systemRoute({
      pattern: `lookup/${kind}`,
      summary: `Find one ${kind} by its id, its name or an alias.`,
      fields: lookupFields,
      handlers: {
        write: async (context, input) => show(context, await lookUp(directory(context), input)),
      },
    }),
    systemRoute({
      pattern: `${kind}-alias/id/`,
      summary: `List each ${kind} alias by its id.`,
      handlers: {
        async list(context) {
          const mounts = await authMounts(context);
          const info = (await directory(context).all()).flatMap((owner) =>
            owner.aliases.map((alias) => [alias.id, aliasInfo(mounts, { owner, alias })] as const),
          );
          return listing(info.map(([id]) => id).sort(), Object.fromEntries(info));
        },
      },
    }),
  ];
}

/** The `paths` of an OpenAPI 3 document, from route tables. */
import type { Operation } from '../../../common/api/types.js';
import type { Json, JsonObject } from '../../../common/json.js';
import type { Field } from './fields.js';
import type { Route } from './route.js';
import { PARAMETER, patternsOf } from './router.js';

export interface MountedRoutes {
  /** What comes before each pattern, such as `secret/`. */
  readonly prefix: string;
  readonly tag: string;
  readonly routes: readonly Route<never>[];
}

const METHODS: Readonly<Record<Operation, string>> = {
  read: 'get',
  list: 'get',
  write: 'post',
  patch: 'patch',
  delete: 'delete',
};

const LIST_PARAMETER = {
  name: 'list',
  in: 'query',
  required: true,
  schema: { type: 'string', enum: ['true'] },
};

function schemaOf({ schema, fallback }: Field<unknown, unknown>): JsonObject {
  const isShown = fallback !== undefined && fallback !== '' && schema.format !== 'duration';
  return isShown ? { ...schema, default: fallback as Json } : schema;
}

function operationOf(route: Route<never>, operation: Operation, inPath: string[]): JsonObject {
  const fields = Object.entries(route.fields ?? {}).filter(([name]) => !inPath.includes(name));
  const common = { summary: route.summary, responses: { 200: { description: 'OK' } } };
  if (operation === 'write' || operation === 'patch') {
    const properties = Object.fromEntries(fields.map(([name, field]) => [name, schemaOf(field)]));
    const schema = { type: 'object', properties, additionalProperties: route.freeForm };
    const type = operation === 'patch' ? 'application/merge-patch+json' : 'application/json';
    return { ...common, requestBody: { content: { [type]: { schema } } } };
  }
  if (operation === 'delete') return common;
  const query = fields.map(([name, field]) => ({ name, in: 'query', schema: schemaOf(field) }));
  return { ...common, parameters: operation === 'list' ? [LIST_PARAMETER, ...query] : query };
}

export function openApiPaths(mounts: readonly MountedRoutes[]): JsonObject {
  const paths = new Map<string, JsonObject>();
  for (const { prefix, tag, routes } of mounts) {
    for (const route of routes) {
      for (const pattern of patternsOf(route)) {
        const inPath = Array.from(pattern.matchAll(PARAMETER), ([, name = '']) => name);
        const template = `/${prefix}${pattern.replace(PARAMETER, '{$1}')}`;
        for (const operation of Object.keys(route.handlers) as Operation[]) {
          // OpenAPI has one GET for a path, so a list goes under the path with a slash.
          const path = operation === 'list' ? template.replace(/\/?$/, '/') : template;
          const operationId = `${operation}${path.replace(/\W+/g, '-').replace(/-$/, '')}`;
          paths.set(path, {
            parameters: inPath.map((name) => ({
              name,
              in: 'path',
              required: true,
              schema: { type: 'string' },
            })),
            'x-vault-sudo': route.access === 'sudo' || undefined,
            'x-vault-unauthenticated': route.access === 'public' || undefined,
            'x-vault-createSupported': route.exists && true,
            [METHODS[operation]]: {
              operationId,
              tags: [tag],
              ...operationOf(route, operation, inPath),
            },
            ...paths.get(path),
          });
        }
      }
    }
  }
  return Object.fromEntries([...paths].sort(([a], [b]) => (a < b ? -1 : 1)));
}

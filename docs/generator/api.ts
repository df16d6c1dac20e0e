/** One page for each kind of mount, from the tables of routes that the engine serves. */
import type { Operation } from '../../common/api/types.js';
import { backendOf, backendTypes } from '../../operator/engine/backends.js';
import type { Mount } from '../../operator/engine/sdk/context.js';
import type { Field } from '../../operator/engine/sdk/fields.js';
import type { Route } from '../../operator/engine/sdk/route.js';
import { PARAMETER, patternsOf } from '../../operator/engine/sdk/router.js';
import { sealRoutes } from '../../operator/engine/system/seal/routes.js';
import { code, type Page, prose, table } from './markdown.js';

const SOURCE = 'the routes in `operator/engine/`';

const METHODS: Readonly<Record<Operation, string>> = {
  read: 'GET',
  list: 'LIST',
  write: 'POST',
  patch: 'PATCH',
  delete: 'DELETE',
};

const ACCESS = { public: 'It needs no token.', sudo: 'It needs the `sudo` capability.' };

interface Section {
  readonly name: string;
  /** Where it is usually mounted. */
  readonly prefix: string;
  readonly routes: readonly Route<never>[];
}

function sections(): Section[] {
  const types = backendTypes(undefined);
  const mounted = (name: string, prefix: string, type = name, options = {}): Section => ({
    name,
    prefix,
    routes: backendOf(types, { type, options } as Mount).routes,
  });
  return [
    ...types.flatMap(({ type, class: kind }) =>
      type === 'kv'
        ? ['2', '1'].map((version) => mounted(`kv-v${version}`, 'secret/', type, { version }))
        : mounted(type, kind === 'auth' ? `auth/${type}/` : `${type}/`),
    ),
    mounted('token', 'auth/token/'),
    mounted('cubbyhole', 'cubbyhole/'),
    mounted('identity', 'identity/'),
    mounted('system', 'sys/'),
    { name: 'seal', prefix: '', routes: sealRoutes },
  ];
}

function fieldRow([name, { schema, fallback }]: [string, Field<unknown, unknown>]): string[] {
  const { type, format, description, enum: choices } = schema as Record<string, string | string[]>;
  const shown = format === 'duration' ? `${Number(fallback) / 1000}s` : JSON.stringify(fallback);
  const hasDefault = fallback !== undefined && !['""', '[]', '{}'].includes(shown);
  const oneOf = Array.isArray(choices) ? ` One of ${choices.map(code).join(', ')}.` : '';
  return [
    code(name),
    String(format ?? type ?? 'any'),
    hasDefault ? code(shown) : '',
    prose(String(description ?? '')) + oneOf,
  ];
}

function blocksOf(route: Route<never>, prefix: string): string[] {
  const methods = (Object.keys(route.handlers) as Operation[]).map((name) => METHODS[name]);
  const [path = '', ...aliases] = patternsOf(route).map((pattern) =>
    code(prefix + pattern.replace(PARAMETER, '{$1}')),
  );
  const { rootOnly } = route;
  const facts = [
    prose(route.summary),
    route.access && ACCESS[route.access],
    rootOnly &&
      `${rootOnly.operation ? `${METHODS[rootOnly.operation]} is` : 'It is'} for the root namespace alone.`,
    aliases.length > 0 && `It is also at ${aliases.join(', ')}.`,
  ];
  return [
    `## ${methods.join(', ')} ${path}`,
    facts.filter((fact) => typeof fact === 'string').join(' '),
    table(
      ['Field', 'Type', 'Default', 'Meaning'],
      Object.entries(route.fields ?? {}).map(fieldRow),
    ),
  ];
}

function pageOf({ name, prefix, routes }: Section): Page {
  return {
    file: `api/${name}.md`,
    title: `HTTP API: ${name}`,
    source: SOURCE,
    blocks: [
      'Paths follow `/v1/`. [HTTP API](README.md) says how to call them.',
      ...routes.flatMap((route) => blocksOf(route, prefix)),
    ],
  };
}

export function api(): Page[] {
  const all = sections();
  const index: Page = {
    file: 'api/README.md',
    title: 'HTTP API',
    source: SOURCE,
    blocks: [
      "Keyturn serves Vault's HTTP API below `/v1/`, with [these differences](../compatibility.md) " +
        'and [these limits](../server.md). A running engine describes the same routes in OpenAPI, ' +
        'at `sys/internal/specs/openapi`.',
      'Send a token in `X-Vault-Token`, and a store such as `shop/main` in `X-Vault-Namespace` or at ' +
        "the start of the path. A pod's sidecar adds both. Fields go in a JSON body, or in the query " +
        'of a `GET`. `PUT` means the same as `POST`, and `LIST` the same as `GET` with `?list=true`. ' +
        'A duration is a number of seconds, or text such as `90m` or `30d`.',
      table(
        ['Routes', 'Usual path'],
        all.map(({ name, prefix }) => [`[${name}](${name}.md)`, code(prefix || 'sys/')]),
      ),
    ],
  };
  return [index, ...all.map(pageOf)];
}

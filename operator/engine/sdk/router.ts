/** Finds the route for a path, and builds its handler's input. */
import type { Operation } from '../../../common/api/types.js';
import { messageOf } from '../../../common/errors.js';
import { type JsonObject, member } from '../../../common/json.js';
import { derivedFrom } from '../storage/table.js';
import { badRequest, listedError } from './errors.js';
import type { Fields, Input } from './fields.js';
import type { Route } from './route.js';

export interface Match<C> {
  readonly route: Route<C>;
  readonly parameters: Readonly<Record<string, string>>;
}

export const PARAMETER = /\{(\w+)([+*]?)\}/g;
const PARAMETER_FORMS: Readonly<Record<string, string>> = {
  '': '\\w(?:[\\w.-]*\\w)?',
  '+': '.+',
  '*': '.*',
};

export function patternsOf<C>(route: Route<C>): readonly string[] {
  return typeof route.pattern === 'string' ? [route.pattern] : route.pattern;
}

function compile(pattern: string): RegExp {
  const source = pattern
    .replaceAll('.', '\\.')
    .replace(PARAMETER, (_all, name: string, form: string) => {
      return `(?<${name}>${PARAMETER_FORMS[form] ?? ''})`;
    });
  return new RegExp(`^${source}$`, 's');
}

const expressionsOf = derivedFrom((route: Route<never>) => patternsOf(route).map(compile));

/** Prefers a route that has the operation. Undefined when no pattern fits the path. */
export function findRoute<C>(
  routes: readonly Route<C>[],
  operation: Operation,
  path: string,
): Match<C> | undefined {
  let other: Match<C> | undefined;
  for (const route of routes) {
    for (const expression of expressionsOf(route)) {
      const found = expression.exec(path);
      if (!found) continue;
      const match = { route, parameters: found.groups ?? {} };
      if (route.handlers[operation]) return match;
      other ??= match;
    }
  }
  return other;
}

export function unsupported(match: Match<never> | undefined): Error {
  return match ? listedError(405, 'unsupported operation') : listedError(404, 'unsupported path');
}

const entriesOf = derivedFrom((fields: Fields) => Object.entries(fields));

/** Coerces the members of `data` that are fields. What is in `fixed` outranks them. */
export function readFields<F extends Fields>(
  fields: F,
  data: JsonObject,
  fixed: Readonly<Record<string, string>> = {},
): Input<F> {
  const input: Record<string, unknown> = { ...fixed };
  for (const [name, field] of entriesOf(fields)) {
    const value = fixed[name] ?? member(data, name) ?? null;
    try {
      input[name] = value === null ? field.fallback : field.coerce(value);
    } catch (error) {
      throw badRequest(
        `Field validation failed: error converting input for field "${name}": ${messageOf(error)}`,
      );
    }
  }
  return input as Input<F>;
}

export function inputOf<C>(match: Match<C>, data: JsonObject): Record<string, unknown> {
  const { route, parameters } = match;
  return route.fields ? readFields(route.fields, data, parameters) : parameters;
}

const MAX_QUOTED = 1000;

/** A misspelt field would otherwise be dropped in silence. */
export function warningsAbout<C>({ route, parameters }: Match<C>, data: JsonObject): string[] {
  if (route.freeForm) return [];
  const unknown = Object.keys(data).filter(
    (name) => !Object.hasOwn(route.fields ?? {}, name) && !Object.hasOwn(parameters, name),
  );
  if (unknown.length === 0) return [];
  const names = unknown.sort().join(' ').slice(0, MAX_QUOTED);
  return [`Endpoint ignored these unrecognized parameters: [${names}]`];
}

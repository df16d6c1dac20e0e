/** What a rule allows on the paths that it matches. */
import type { Json } from '../../../../common/json.js';

export const CAPABILITIES = [
  'create',
  'read',
  'update',
  'patch',
  'delete',
  'list',
  'sudo',
  'subscribe',
  'deny',
] as const;

export type Capability = (typeof CAPABILITIES)[number];

/** By lower-case name. An empty list stands for any value, and the name `*` for any name. */
export type ParameterValues = ReadonlyMap<string, readonly Json[]>;

export interface Grant {
  /** `deny` is always alone. */
  readonly capabilities: ReadonlySet<Capability>;
  readonly allowedParameters: ParameterValues;
  readonly deniedParameters: ParameterValues;
  readonly requiredParameters: readonly string[];
  /** Milliseconds. Zero sets no bound. */
  readonly minWrappingTtl: number;
  readonly maxWrappingTtl: number;
  readonly eventTypes: readonly string[];
}

export const NO_GRANT: Grant = {
  capabilities: new Set(),
  allowedParameters: new Map(),
  deniedParameters: new Map(),
  requiredParameters: [],
  minWrappingTtl: 0,
  maxWrappingTtl: 0,
  eventTypes: [],
};

export const DENIAL: Grant = { ...NO_GRANT, capabilities: new Set(['deny']) };

/** What rules with the same path allow together. Their order makes no difference. */
export function mergeGrants(grants: readonly Grant[]): Grant {
  if (grants.some((grant) => grant.capabilities.has('deny'))) return DENIAL;
  if (grants.length === 1 && grants[0]) return grants[0];
  return {
    capabilities: new Set(grants.flatMap((grant) => [...grant.capabilities])),
    allowedParameters: mergeValues(grants.map((grant) => grant.allowedParameters)),
    deniedParameters: mergeValues(grants.map((grant) => grant.deniedParameters)),
    requiredParameters: grants.flatMap((grant) => grant.requiredParameters),
    minWrappingTtl: grants.map((grant) => grant.minWrappingTtl).reduce(lowerBound, 0),
    maxWrappingTtl: grants.map((grant) => grant.maxWrappingTtl).reduce(lowerBound, 0),
    eventTypes: grants.flatMap((grant) => grant.eventTypes),
  };
}

/** A rule that names every value is not narrowed by one that names some. */
function mergeValues(maps: readonly ParameterValues[]): ParameterValues {
  const lists = new Map<string, (readonly Json[])[]>();
  for (const [name, values] of maps.flatMap((map) => [...map])) {
    const all = lists.get(name) ?? [];
    all.push(values);
    lists.set(name, all);
  }
  return new Map(
    Array.from(lists, ([name, all]) => [
      name,
      all.some((values) => values.length === 0) ? [] : all.flat(),
    ]),
  );
}

/** The lower of two bounds, where zero is no bound. */
export function lowerBound(a: number, b: number): number {
  return a > 0 && b > 0 ? Math.min(a, b) : a || b;
}

/** Either bound makes wrapping compulsory. */
export function allowsWrapping(grant: Grant, ttl: number | undefined): boolean {
  const { minWrappingTtl: min, maxWrappingTtl: max } = grant;
  if (min === 0 && max === 0) return true;
  return ttl !== undefined && ttl > 0 && ttl >= min && (max === 0 || ttl <= max);
}

/** Turns a zod schema into the structural schema that a CustomResourceDefinition takes. */
import { z } from 'zod';

export type Schema = z.core.JSONSchema.JSONSchema;

export interface CelRule {
  readonly rule: string;
  readonly message: string;
}

export const VALIDATIONS = 'x-kubernetes-validations';

/** With `default` still in it, and not yet structural. */
export function jsonSchemaOf(schema: z.ZodType): Schema {
  return z.toJSONSchema(schema, { target: 'openapi-3.0', io: 'input' });
}

/**
 * A default moves into the description, or the API server would write it into every spec.
 * The server drops unknown fields by itself, and refuses a schema that forbids them.
 */
export function structural(schema: Schema): Schema {
  const { default: fallback, properties, additionalProperties, items, ...rest } = schema;
  const result: Schema = { ...rest };
  delete result.propertyNames;
  if (fallback !== undefined && fallback !== '' && typeof fallback !== 'object') {
    result.description = `${rest.description ?? ''} Default: ${JSON.stringify(fallback)}.`.trim();
  }
  if (properties) {
    result.properties = Object.fromEntries(
      Object.entries(properties).map(([name, field]) => [name, structural(field as Schema)]),
    );
  } else if (typeof additionalProperties === 'object') {
    result.additionalProperties = structural(additionalProperties);
  }
  if (items) result.items = structural(items as Schema);
  return result;
}

/** A rule for the root of the object. An absent field counts as its default. */
export function immutableRule(spec: Schema, field: string): CelRule {
  const steps = field.split('.');
  const leaf = steps.reduce((schema, step) => schema.properties?.[step] as Schema, spec);
  const valueIn = (root: string): string => {
    const at = (depth: number): string => [root, 'spec', ...steps.slice(0, depth)].join('.');
    if (leaf.default === undefined) return at(steps.length);
    const present = Array.from({ length: steps.length + 1 }, (_, depth) => `has(${at(depth)})`);
    return `(${present.join(' && ')} ? ${at(steps.length)} : ${JSON.stringify(leaf.default)})`;
  };
  return {
    rule: `${valueIn('self')} == ${valueIn('oldSelf')}`,
    message: `spec.${field} cannot be changed`,
  };
}

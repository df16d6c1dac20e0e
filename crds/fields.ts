/**
 * Fields that several resources share. A default is applied when a spec is parsed and is never
 * written back, so that what is in the cluster stays equal to what is in git.
 */
import { z } from 'zod';
import { parseDuration } from '../common/duration.js';
import { messageOf } from '../common/errors.js';
import { BACKUP_STATES } from '../common/rotation/key-usage.js';

const LABEL = '[a-z0-9]([-a-z0-9]*[a-z0-9])?';

export const namespaceName = z
  .string()
  .max(63)
  .regex(new RegExp(`^${LABEL}$`), 'expected a name of lower-case letters, digits and "-"');

export const objectName = z
  .string()
  .max(253)
  .regex(
    new RegExp(`^${LABEL}(\\.${LABEL})*$`),
    'expected a name of lower-case letters, digits, "-" and "."',
  );

/** What Kubernetes allows as a key of a Secret. */
export const DATA_KEY = '^[-._a-zA-Z0-9]+$';
export const dataKey = z
  .string()
  .max(253)
  .regex(new RegExp(DATA_KEY), 'expected a key of letters, digits, "-", "_" and "."');

/** No quote, brace, backslash, space or wildcard: nothing that has a meaning in a policy. */
export const PATH_SEGMENT = '\\.*[-\\w@=:~][-\\w@=:~.]*';

export const kvPath = z
  .string()
  .max(512)
  .regex(
    new RegExp(`^${PATH_SEGMENT}(/${PATH_SEGMENT})*$`),
    'expected a path such as db/main, of letters, digits and - _ . @ = : ~',
  );

/** Stays text when parsed: give it to `parseDuration`. */
export const duration = z
  .string()
  .max(64)
  .regex(/^(\d+|(\d+(\.\d+)?(ns|us|ms|s|m|h|d))+)$/, {
    error: 'expected a duration such as 90s, 1h30m or 30d',
    abort: true,
  })
  .superRefine((text, context) => {
    try {
      parseDuration(text);
    } catch (error) {
      context.addIssue({ code: 'custom', message: messageOf(error) });
    }
  });

export const count = z.int32().min(0);

export const batchSize = count.min(1).max(5000).default(500);

export const toggle = (description: string): z.ZodDefault<z.ZodBoolean> =>
  z.boolean().default(false).describe(description);

export const timestamp = z.string().meta({ format: 'date-time' });

export const backupStatus = z
  .enum(BACKUP_STATES)
  .optional()
  .describe("Whether a finished backup holds the key's latest version, or none are declared.");

export const storeRef = z
  .strictObject({ name: objectName.describe('Name of the SecretStore.') })
  .describe('The SecretStore, in the same namespace. Cannot be changed.');

export const deletionPolicy = z
  .enum(['Retain', 'Delete'])
  .default('Retain')
  .describe('What becomes of the data in the engine when this resource is deleted.');

export const labelSelector = z.strictObject({
  matchLabels: z
    .record(z.string(), z.string())
    .optional()
    .describe('Labels that must all be present with these values.'),
  matchExpressions: z
    .array(
      z.strictObject({
        key: z.string().describe('Name of the label.'),
        operator: z
          .enum(['In', 'NotIn', 'Exists', 'DoesNotExist'])
          .describe('How the label is tested.'),
        values: z.array(z.string()).optional().describe('The values, for In and NotIn.'),
      }),
    )
    .optional()
    .describe('Tests that must all pass.'),
});
export type LabelSelector = z.output<typeof labelSelector>;

export interface Rule<T> {
  /** The same test twice: in CEL for the API server, and in code for everything else. */
  readonly cel: string;
  readonly holds: (value: T) => boolean;
  readonly message: string;
}

/** Call it once for a schema, with all of its rules. */
export function withRules<S extends z.ZodType>(schema: S, ...rules: Rule<z.output<S>>[]): S {
  return rules
    .reduce((checked, { holds, message }) => checked.refine(holds, message), schema)
    .meta({
      'x-kubernetes-validations': rules.map(({ cel, message }) => ({ rule: cel, message })),
    });
}

export function exactlyOne<T>(...fields: (keyof T & string)[]): Rule<T> {
  return { ...howMany<T>(fields, '=='), message: `set exactly one of ${fields.join(', ')}` };
}

export function atMostOne<T>(...fields: (keyof T & string)[]): Rule<T> {
  return { ...howMany<T>(fields, '<='), message: `set at most one of ${fields.join(', ')}` };
}

function howMany<T>(fields: (keyof T & string)[], test: '==' | '<='): Omit<Rule<T>, 'message'> {
  return {
    cel: `${fields.map((field) => `(has(self.${field}) ? 1 : 0)`).join(' + ')} ${test} 1`,
    holds: (value) => {
      const present = fields.filter((field) => value[field] !== undefined).length;
      return test === '==' ? present === 1 : present <= 1;
    },
  };
}

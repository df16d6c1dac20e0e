import { z } from 'zod';
import { count, timestamp } from './fields.js';

export const GROUP = 'keyturn.dev';
export const API_VERSION_NAME = 'v1alpha1';
export const API_VERSION = `${GROUP}/${API_VERSION_NAME}`;

/** Held only by resources with `deletionPolicy: Delete`. */
export const FINALIZER = `${GROUP}/delete-data`;

const condition = z.object({
  type: z
    .string()
    .describe(
      'Ready; Stalled while only a person can help; or an alarm, which is there only while it is true.',
    ),
  status: z.enum(['True', 'False', 'Unknown']).describe('Whether the condition holds.'),
  reason: z.string().describe('The cause, as one word for programs.'),
  message: z.string().describe('The cause, and what to do about it.'),
  observedGeneration: count.optional().describe('The generation that this is about.'),
  lastTransitionTime: timestamp.describe('When status last changed.'),
});
export type Condition = z.output<typeof condition>;

/** Spread into every status. The controller runtime fills these in. */
export const commonStatus = {
  observedGeneration: count.optional().describe('The generation that was last reconciled.'),
  conditions: z
    .array(condition)
    .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['type'] })
    .optional()
    .describe('The state of the resource.'),
};

export interface Column {
  readonly name: string;
  readonly type: 'string' | 'integer' | 'boolean' | 'date';
  readonly jsonPath: string;
  /** 1 shows it only with `-o wide`. */
  readonly priority?: 1;
}

export interface Definition {
  readonly plural: string;
  readonly shortNames: readonly string[];
  readonly description: string;
  readonly spec: z.ZodType;
  /** Every field is optional, and none holds a secret. */
  readonly status: z.ZodType;
  /** Dotted paths below `spec`, to scalars that are required or have a default. */
  readonly immutable: readonly string[];
  /** Shown before Ready, Reason and Age. */
  readonly columns: readonly Column[];
}

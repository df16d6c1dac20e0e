/** What the rotation backend stores, and the checks on what it is sent. */
import { z } from 'zod';
import type { JsonObject } from '../../../../common/json.js';
import {
  MAX_NAMED_FAILURES,
  type Plan,
  type Progress,
  type Report,
  type Round,
} from '../../../../common/rotation/protocol.js';
import { KIND_NAMES, traitsOf } from '../../../../common/rotation/targets.js';
import { badRequest } from '../../sdk/errors.js';
import { defineTable } from '../../sdk/storage.js';

export type PolicyRecord = {
  /** Counts the writes, for check-and-set. */
  readonly version: number;
  /** The controller's own memory. Pods never see it. */
  readonly state: JsonObject;
  readonly plan?: Plan;
};

export const policies = defineTable<PolicyRecord>({
  prefix: 'plans/',
  format: 2,
  // Format 1 knew fewer kinds of target, and would give each pod a lease of its own on the others.
  formatOf: ({ plan }) =>
    Math.max(1, ...(plan?.rounds ?? []).map(({ target }) => traitsOf(target).since)),
  upgrade: (record) => record as PolicyRecord,
});
export const progress = defineTable<Progress>({ prefix: 'progress/', format: 1 });

export function progressPrefix(policy: string, round: Round): string {
  return `${policy}/${round.id}/`;
}

/** The pods of a shared target share one record, and so one lease. */
export function progressName(policy: string, round: Round, podUid: string): string {
  return progressPrefix(policy, round) + (traitsOf(round.target).isShared() ? 'shared' : podUid);
}

const word = z.string().regex(/^[\w.:-]{1,253}$/);
const count = z.int().min(0);

// The inside of a target is the controller's word to the sidecars, and passes through unread.
const plan = z.object({
  key: z.string(),
  otherKeys: z.array(z.string()),
  rounds: z
    .array(
      z.object({
        id: word,
        version: count,
        target: z
          .looseObject({ name: word, ignoreUnreadable: z.boolean() })
          .refine((target) => KIND_NAMES.some((kind) => target[kind]), 'unknown kind of target'),
        pods: z.array(z.string()),
      }),
    )
    .max(64),
});

const report = z.object({
  claim: word,
  state: z.enum(['running', 'interrupted', 'finished']),
  error: z.string().max(1024).optional(),
  cursor: z.array(z.string().max(16_384)).max(32).optional(),
  tally: z.object({
    scanned: count,
    found: count,
    rewrapped: count,
    skipped: count,
    failed: count,
    failures: z.array(z.string().max(1024)).max(MAX_NAMED_FAILURES),
    oldest: count.optional(),
    lostVersion: count.optional(),
    foundIn: z.array(z.string().max(1024)).max(64).optional(),
    source: z.string().max(128).optional(),
  }),
});

export const parsePlan = (input: unknown): Plan => parse(plan, input, 'plan');
export const parseReport = (input: unknown): Report => parse(report, input, 'report');

function parse<T>(schema: z.ZodType<T>, input: unknown, what: string): T {
  const { data, error } = schema.safeParse(input);
  if (!error) return data;
  const problems = error.issues
    .slice(0, 3)
    .map(({ path, message }) => `${path.join('.')}: ${message}`);
  throw badRequest(`invalid ${what}: ${problems.join('; ')}`);
}

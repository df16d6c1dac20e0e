import { z } from 'zod';
import { parseDuration, SECOND } from '../common/duration.js';
import { MAX_NAMED_FAILURES } from '../common/rotation/protocol.js';
import { KIND_NAMES } from '../common/rotation/targets.js';
import { commonStatus, type Definition, GROUP } from './definition.js';
import {
  atMostOne,
  backupStatus,
  count,
  duration,
  exactlyOne,
  labelSelector,
  namespaceName,
  objectName,
  timestamp,
  toggle,
  withRules,
} from './fields.js';
import { isSchedule, isTimeZone } from './schedule.js';
import { appTarget } from './targets/app.js';
import { fileTarget } from './targets/files.js';
import { mongoTarget } from './targets/mongodb.js';
import { sqlTarget } from './targets/sql.js';

/** A new value of this annotation rotates once, now. */
export const ROTATE_ANNOTATION = `${GROUP}/rotate`;

/** The condition that is there while callers are refused a version that was retired. */
export const RETIRED_VERSION_NEEDED = 'RetiredVersionNeeded';

const rewrapTarget = withRules(
  z.strictObject({
    name: namespaceName.describe('Names the target in status.'),
    podSelector: labelSelector.describe('The pods whose sidecars do the work.'),
    sql: sqlTarget.optional().describe('Columns of a table, rewrapped by one of the pods.'),
    files: fileTarget.optional().describe('Text files, rewrapped by every pod for itself.'),
    mongodb: mongoTarget
      .optional()
      .describe('Fields of a collection, rewrapped by one of the pods.'),
    app: appTarget.optional().describe('Any other store, whose ciphertexts the app hands out.'),
    context: z
      .string()
      .max(1024)
      .regex(
        /^([A-Za-z0-9+/]{4})*[A-Za-z0-9+/]{2}([A-Za-z0-9+/]{2}|[A-Za-z0-9+/]=|==)$/,
        'expected base64',
      )
      .optional()
      .describe('For a derived key: the context of all its ciphertexts, in base64.'),
    ignoreUnreadable: toggle(
      'Pass over ciphertexts that the key cannot open, and archives that cannot be looked into.',
    ),
    allowEmpty: z
      .boolean()
      .optional()
      .describe('Accept that the target, or a part of it, has never held a ciphertext of the key.'),
  }),
  exactlyOne(...KIND_NAMES),
);
export type RewrapTarget = z.output<typeof rewrapTarget>;

const interval = duration.refine((text) => parseDuration(text) >= SECOND, {
  error: 'expected at least 1s',
  when: ({ issues }) => issues.length === 0,
});

const spec = withRules(
  z.strictObject({
    targetRef: z
      .strictObject({
        kind: z.enum(['TransitKey', 'KvSecret']).describe('Kind of the resource.'),
        name: objectName.describe('Name of the resource.'),
      })
      .describe('What to rotate. A KvSecret gets new generated values. Cannot be changed.'),
    interval: interval.optional().describe('Time between rotations, such as 30d.'),
    schedule: z
      .string()
      .max(128)
      .refine(isSchedule, 'expected a cron expression that comes to pass, such as "0 3 * * 0"')
      .optional()
      .describe('When to rotate, as a cron expression.'),
    timeZone: z
      .string()
      .max(64)
      .refine(isTimeZone, 'expected a time zone such as Europe/Paris')
      .optional()
      .describe('IANA time zone of schedule. Unset: UTC.'),
    rewrap: z
      .array(rewrapTarget)
      .max(64)
      .refine(
        (targets) => new Set(targets.map(({ name }) => name)).size === targets.length,
        'two targets have the same name',
      )
      .meta({ 'x-kubernetes-list-type': 'map', 'x-kubernetes-list-map-keys': ['name'] })
      .default([])
      .describe('Every place that holds ciphertexts of the key.'),
    retire: z
      .strictObject({
        keepVersions: count.min(1).default(3).describe('How many of the newest versions decrypt.'),
        quietPeriod: duration
          .default('1h')
          .describe('How long a version must go unused before it is retired.'),
        allowEmpty: z
          .boolean()
          .optional()
          .describe('Retire on the quiet period alone, although spec.rewrap names no place.'),
      })
      .optional()
      .describe('When old versions stop decrypting. Unset: never.'),
    keepFromVersion: count
      .min(1)
      .optional()
      .describe(
        'Keep this version and all later ones decrypting, and bring back any that is retired.',
      ),
    rewrapBeforeBackup: z
      .boolean()
      .optional()
      .describe('Where backups are declared, move data to a version that no backup holds yet.'),
    restart: z
      .array(
        z.strictObject({
          kind: z.enum(['Deployment', 'StatefulSet', 'DaemonSet']).describe('Kind of workload.'),
          name: objectName.describe('Name of the workload.'),
        }),
      )
      .max(64)
      .default([])
      .describe('Workloads to roll when the target has changed.'),
    suspend: toggle('Neither rotate nor retire while this is true.'),
  }),
  atMostOne('interval', 'schedule'),
  {
    cel: '!has(self.timeZone) || has(self.schedule)',
    holds: ({ timeZone, schedule }) => timeZone === undefined || schedule !== undefined,
    message: 'timeZone needs schedule',
  },
  {
    cel:
      "self.targetRef.kind == 'TransitKey' || " +
      '(!has(self.retire) && (!has(self.rewrap) || size(self.rewrap) == 0))',
    holds: ({ targetRef, retire, rewrap }) =>
      targetRef.kind === 'TransitKey' || (!retire && rewrap.length === 0),
    message: 'rewrap and retire need a TransitKey as targetRef',
  },
  {
    cel:
      "self.targetRef.kind == 'TransitKey' || " +
      '(!has(self.keepFromVersion) && !has(self.rewrapBeforeBackup))',
    holds: ({ targetRef, keepFromVersion, rewrapBeforeBackup }) =>
      targetRef.kind === 'TransitKey' || (keepFromVersion ?? rewrapBeforeBackup) === undefined,
    message: 'keepFromVersion and rewrapBeforeBackup need a TransitKey as targetRef',
  },
);

const targetStatus = z.object({
  name: z.string().describe('Name of the target.'),
  state: z.enum(['Waiting', 'Running', 'Blocked', 'Done']).describe('State of the current pass.'),
  pods: count.describe('Live pods that the target selects.'),
  scanned: z.int().describe('Rows, files, documents or items that the pass has read.'),
  found: z.int().describe('Ciphertexts in them.'),
  rewrapped: z
    .int()
    .describe(
      'What all passes of the last rotation have replaced: ciphertexts in files, or cells.',
    ),
  skipped: z.int().describe("Ciphertexts left alone as another key's."),
  failed: z.int().describe('Those of the scanned that could not be rewrapped.'),
  failures: z
    .array(z.string())
    .max(MAX_NAMED_FAILURES)
    .optional()
    .describe('The first few of those, each with its cause.'),
  oldestVersion: count.optional().describe('The lowest key version that the pass came across.'),
});
export type TargetStatus = z.output<typeof targetStatus>;

const blocker = z.object({
  reason: z.string().describe('The cause, as one word for programs.'),
  target: z.string().optional().describe('The rewrap target, if it is about one.'),
  message: z.string().describe('The cause, and what to do about it.'),
});
export type Blocker = z.output<typeof blocker>;

const status = z.object({
  ...commonStatus,
  phase: z
    .enum(['Idle', 'Rotating', 'Rewrapping', 'Verifying', 'Retiring'])
    .optional()
    .describe('How far the last rotation has come.'),
  latestVersion: count.optional().describe('The newest version of the key or secret.'),
  minDecryptionVersion: count.optional().describe('The oldest version that decrypts.'),
  backup: backupStatus,
  retiringBelow: count.optional().describe('Versions below this are the next to be retired.'),
  lastRotationTime: timestamp.optional().describe('When this policy last rotated.'),
  nextRotationTime: timestamp.optional().describe('When it will next rotate.'),
  observedTrigger: z
    .string()
    .optional()
    .describe(`The last value of ${ROTATE_ANNOTATION} that was acted on.`),
  progress: z.string().optional().describe('Targets that are done, out of all.'),
  targets: z.array(targetStatus).optional().describe('Progress of each rewrap target.'),
  blockedBy: z
    .array(blocker)
    .optional()
    .describe('What keeps the rewrap from finishing, or old versions from being retired.'),
});

export const rotationPolicy = {
  plural: 'rotationpolicies',
  shortNames: ['ktrotation'],
  description: 'Rotates a TransitKey or KvSecret, rewraps stored data and retires old versions.',
  spec,
  status,
  immutable: ['targetRef.kind', 'targetRef.name'],
  columns: [
    { name: 'Target', type: 'string', jsonPath: '.spec.targetRef.name' },
    { name: 'Phase', type: 'string', jsonPath: '.status.phase' },
    { name: 'Latest', type: 'integer', jsonPath: '.status.latestVersion' },
    { name: 'Oldest', type: 'integer', jsonPath: '.status.minDecryptionVersion' },
    { name: 'Done', type: 'string', jsonPath: '.status.progress' },
    { name: 'Blocked', type: 'string', jsonPath: '.status.blockedBy[0].reason' },
    { name: 'Backup', type: 'string', jsonPath: '.status.backup' },
    // As a date, kubectl would show a time in the future as <invalid>.
    { name: 'Next', type: 'string', jsonPath: '.status.nextRotationTime' },
  ],
} satisfies Definition;

import { z } from 'zod';
import { commonStatus, type Definition, GROUP } from './definition.js';
import {
  atMostOne,
  count,
  dataKey,
  duration,
  exactlyOne,
  kvPath,
  labelSelector,
  namespaceName,
  objectName,
  withRules,
} from './fields.js';

/** A new value of this annotation rotates once, now. */
export const ROTATE_ANNOTATION = `${GROUP}/rotate`;

const identifier = z.string().min(1).max(128);

const sqlTarget = z.strictObject({
  driver: z.enum(['postgres', 'mysql']).describe('mysql also serves MariaDB.'),
  urlFrom: z
    .strictObject({
      path: kvPath.describe('Path of the secret.'),
      key: dataKey.describe('Key in the secret.'),
    })
    .describe('The KV secret, in the same store, that holds the connection URL.'),
  table: identifier.describe('Name of the table.'),
  primaryKey: z.array(identifier).min(1).max(16).describe('Columns of the primary key, in order.'),
  columns: z.array(identifier).min(1).max(64).describe('Columns that hold ciphertexts.'),
});

const fileTarget = z.strictObject({
  paths: z
    .array(z.string().min(1).max(1024))
    .min(1)
    .max(64)
    .describe('Glob patterns, inside volumes that keyturn.dev/rewrap-volumes names.'),
});

const rewrapTarget = withRules(
  z.strictObject({
    name: namespaceName.describe('Names the target in status.'),
    podSelector: labelSelector.describe('The pods whose sidecars do the work.'),
    sql: sqlTarget.optional().describe('Columns of a table, rewrapped by one of the pods.'),
    files: fileTarget.optional().describe('Text files, rewrapped by every pod for itself.'),
  }),
  exactlyOne('sql', 'files'),
);
export type RewrapTarget = z.output<typeof rewrapTarget>;

const spec = withRules(
  z.strictObject({
    targetRef: z
      .strictObject({
        kind: z.enum(['TransitKey', 'KvSecret']).describe('Kind of the resource.'),
        name: objectName.describe('Name of the resource.'),
      })
      .describe('What to rotate. A KvSecret gets new generated values. Cannot be changed.'),
    interval: duration.optional().describe('Time between rotations, such as 30d.'),
    schedule: z.string().max(128).optional().describe('When to rotate, as a cron expression.'),
    timeZone: z.string().max(64).optional().describe('IANA time zone of schedule. Unset: UTC.'),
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
      })
      .optional()
      .describe('When old versions stop decrypting. Unset: never.'),
    restart: z
      .array(
        z.strictObject({
          kind: z.enum(['Deployment', 'StatefulSet', 'DaemonSet']).describe('Kind of workload.'),
          name: objectName.describe('Name of the workload.'),
        }),
      )
      .max(64)
      .default([])
      .describe('Workloads to roll after a rotation.'),
    suspend: z.boolean().default(false).describe('Start no rotation while this is true.'),
  }),
  atMostOne('interval', 'schedule'),
);

export const rotationPolicy = {
  plural: 'rotationpolicies',
  shortNames: ['ktrotation'],
  description: 'Rotates a TransitKey or KvSecret, rewraps stored data and retires old versions.',
  spec,
  status: z.object({ ...commonStatus }),
  immutable: ['targetRef.kind', 'targetRef.name'],
  columns: [{ name: 'Target', type: 'string', jsonPath: '.spec.targetRef.name' }],
} satisfies Definition;

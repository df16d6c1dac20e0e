/** The parts of Kubernetes' own kinds that matter without a cluster. Other fields pass unread. */
import { z } from 'zod';
import { namespaceName, objectName } from '../../../crds/fields.js';
import type { WorkloadKind } from '../port.js';

const strings = z.record(z.string(), z.string()).default({});

export const metadataSchema = z.object({
  name: objectName,
  namespace: namespaceName.default('default'),
  labels: strings,
  annotations: strings,
});

/** Strict, since a misspelt `namespace` would put the resource in another store. */
export const resourceSchema = z.strictObject({
  apiVersion: z.string(),
  kind: z.string(),
  metadata: z.strictObject({
    ...metadataSchema.shape,
    ...Object.fromEntries(
      [
        'creationTimestamp',
        'finalizers',
        'generateName',
        'generation',
        'managedFields',
        'ownerReferences',
        'resourceVersion',
        'uid',
      ].map((setByTheServer) => [setByTheServer, z.unknown().optional()]),
    ),
  }),
  spec: z.unknown().optional(),
  status: z.unknown().optional(),
});

const base64 = z
  .string()
  .transform((text) => text.replace(/[\r\n]/g, ''))
  .pipe(z.base64('expected base64; plain text goes under stringData'));

export const secretSchema = z.object({
  metadata: metadataSchema,
  data: z.record(z.string(), base64).default({}),
  stringData: strings,
});

const containers = z
  .array(
    z.object({
      volumeMounts: z
        .array(
          z.object({ name: z.string(), mountPath: z.string(), subPath: z.string().optional() }),
        )
        .default([]),
    }),
  )
  .default([]);

export const podTemplateSchema = z.object({
  metadata: z.object({ labels: strings, annotations: strings }).prefault({}),
  spec: z
    .object({
      serviceAccountName: objectName.optional(),
      serviceAccount: objectName.optional(),
      containers,
      initContainers: containers,
    })
    .prefault({}),
});

export const POD_TEMPLATE_PATHS: Readonly<Record<WorkloadKind | 'Pod', readonly string[]>> = {
  Pod: [],
  Deployment: ['spec', 'template'],
  StatefulSet: ['spec', 'template'],
  DaemonSet: ['spec', 'template'],
  Job: ['spec', 'template'],
  CronJob: ['spec', 'jobTemplate', 'spec', 'template'],
};

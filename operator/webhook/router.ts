/** The admission webhooks. Anyone who can reach the port can call them, so they reveal nothing. */
import type { V1Pod } from '@kubernetes/client-node';
import express, { type RequestHandler, type Router } from 'express';
import { z } from 'zod';
import { AnnotationError } from '../../common/annotations/index.js';
import { ApiError } from '../../common/api/error.js';
import { INPUT_LIMITS, type JsonLimits, measureJson } from '../../common/json.js';
import { DEFINITIONS, KINDS } from '../../crds/index.js';
import { check, describeProblem } from '../../crds/problems.js';
import { inject, type PatchOperation } from './inject.js';
import type { SidecarDefaults } from './sidecar.js';

export type Webhook = 'pods' | 'resources' | 'workloads';

const REVIEW_LIMITS: JsonLimits = { ...INPUT_LIMITS, values: 200_000, keys: 100_000 };

/** The caller is unknown, so a body that would be slow to parse is refused first. */
const parseReview = express.json({
  // An update carries two objects of up to 3 MB.
  limit: '7mb',
  // The API server compresses nothing, and a few kilobytes would unpack to the whole limit.
  inflate: false,
  verify(_request, _response, body, encoding) {
    if (encoding !== 'utf-8') throw new ApiError(415, 'a review must be in UTF-8');
    try {
      measureJson(body.toString('latin1'), REVIEW_LIMITS);
    } catch {
      throw new ApiError(413, 'the review is too large');
    }
  },
});

export interface WebhookOptions {
  readonly sidecar: SidecarDefaults;
  /** What a sidecar must trust to reach the engine. */
  readonly ca: () => string;
  readonly answered: (webhook: Webhook, allowed: boolean) => void;
}

type Verdict =
  | { readonly refusal: string }
  | { readonly patch: readonly PatchOperation[]; readonly warnings?: readonly string[] };

const review = z.object({
  request: z.object({ uid: z.string(), object: z.record(z.string(), z.unknown()) }),
});

export function webhookRouter({ sidecar, ca, answered }: WebhookOptions): Router {
  const serve =
    (webhook: Webhook, decide: (object: Record<string, unknown>) => Verdict): RequestHandler =>
    ({ body }, response) => {
      const request = review.safeParse(body).data?.request;
      if (!request) {
        response.status(400).json({ errors: ['expected an AdmissionReview with an object'] });
        return;
      }
      const verdict = decide(request.object);
      answered(webhook, 'patch' in verdict);
      response.json({
        apiVersion: 'admission.k8s.io/v1',
        kind: 'AdmissionReview',
        response: { uid: request.uid, ...responseFor(verdict) },
      });
    };

  return express
    .Router()
    .use(parseReview)
    .post(
      '/pods',
      serve('pods', (pod) => admitPod(pod, sidecar, ca())),
    )
    .post(
      '/workloads',
      serve('workloads', (workload) => previewPods(workload, sidecar)),
    )
    .post('/resources', serve('resources', admitResource));
}

function admitPod(pod: V1Pod, sidecar: SidecarDefaults, ca: string): Verdict {
  try {
    const warnings: string[] = [];
    return { patch: inject(pod, sidecar, ca, (warning) => warnings.push(warning)), warnings };
  } catch (error) {
    if (error instanceof AnnotationError) return { refusal: error.message };
    throw error;
  }
}

/** What is said about a pod goes to its controller. This says it to whoever applies the workload. */
function previewPods(workload: Record<string, unknown>, sidecar: SidecarDefaults): Verdict {
  type Spec = { template?: V1Pod; jobTemplate?: { spec?: Spec } } | undefined;
  const spec = workload.spec as Spec;
  const pod = (spec?.jobTemplate?.spec ?? spec)?.template;
  const verdict = admitPod(pod ?? {}, sidecar, '');
  const warnings =
    'refusal' in verdict ? [`its pods will be refused: ${verdict.refusal}`] : verdict.warnings;
  return { patch: [], warnings };
}

/** Makes the checks that a CRD's schema cannot, at `kubectl apply` instead of later in status. */
function admitResource(resource: Record<string, unknown>): Verdict {
  const kind = KINDS.find((known) => known === resource.kind);
  const problems = kind && check(DEFINITIONS[kind].spec, resource.spec, ['spec']).problems;
  return problems ? { refusal: problems.map(describeProblem).join('; ') } : { patch: [] };
}

function responseFor(verdict: Verdict): object {
  if ('refusal' in verdict)
    return { allowed: false, status: { code: 400, message: verdict.refusal } };
  const warnings = verdict.warnings?.length ? verdict.warnings : undefined;
  if (verdict.patch.length === 0) return { allowed: true, warnings };
  const patch = Buffer.from(JSON.stringify(verdict.patch)).toString('base64');
  return { allowed: true, patchType: 'JSONPatch', patch, warnings };
}

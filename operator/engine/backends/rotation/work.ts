/** The sidecars' routes. Retiring a key version rests on them, so a pod speaks only for itself. */
import { hash, randomUUID } from 'node:crypto';
import { ApiError } from '../../../../common/api/error.js';
import { KUBERNETES_AUTH_MOUNT } from '../../../../common/names.js';
import {
  type Assignment,
  type Claim,
  LOGIN_OUTDATED,
  type Progress,
  type Round,
} from '../../../../common/rotation/protocol.js';
import type { RequestContext } from '../../sdk/context.js';
import { field } from '../../sdk/fields.js';
import { route } from '../../sdk/route.js';
import { derivedFrom } from '../../sdk/storage.js';
import { claimed, LEASE, reported, type Sidecar, waitFor } from './progress.js';
import { parseReport, policies, progress, progressName } from './records.js';

const podsOf = derivedFrom((round: Round) => new Set(round.pods));

const fields = {
  sidecar_key: field.string('The key whose digest the sidecar gave at its login.', ''),
};

export const workRoutes = [
  route({
    pattern: 'work',
    summary: 'The rounds that the calling pod has yet to do.',
    fields,
    handlers: {
      async read(context, input) {
        const { storage, now } = context;
        const sidecar = sidecarOf(context, input.sidecar_key);
        const { uid } = sidecar.pod;
        const assignments: Assignment[] = [];
        for (const [policy, { plan }] of await storage.list(policies, '')) {
          if (!plan) continue;
          const { key, otherKeys } = plan;
          for (const round of plan.rounds.filter((candidate) => podsOf(candidate).has(uid))) {
            const { id, version, target } = round;
            const before = await storage.get(progress, progressName(policy, round, uid));
            const wait = waitFor(before, sidecar, now);
            if (wait === undefined) continue;
            assignments.push({ policy, id, version, target, key, otherKeys, wait });
          }
        }
        return { data: { assignments } };
      },
    },
  }),
  route({
    pattern: 'claims/{policy}/{round}',
    summary: 'Take the lease on a round, and learn where to go on from.',
    fields,
    handlers: {
      async write(context, { policy, round, sidecar_key: key }) {
        const sidecar = sidecarOf(context, key);
        const { name, before } = await locate(context, sidecar, policy, round);
        if (waitFor(before, sidecar, context.now) !== 0) {
          throw new ApiError(409, 'the round is taken, resting or done');
        }
        const after = claimed(before, { claim: randomUUID(), pod: sidecar.pod }, context.now);
        context.storage.put(progress, name, after);
        const { claim, tally, cursor } = after;
        return { data: { claim, tally, cursor, lease: LEASE } satisfies Claim };
      },
    },
  }),
  route({
    pattern: 'reports/{policy}/{round}',
    summary: 'Save a checkpoint and renew the lease, or end the claim.',
    freeForm: true,
    fields,
    handlers: {
      async write(context, { policy, round, sidecar_key: key }) {
        const sidecar = sidecarOf(context, key);
        const { pod, isOld } = sidecar;
        const { name, before } = await locate(context, sidecar, policy, round);
        const sent = parseReport(context.data);
        const report = isOld ? { ...sent, tally: { ...sent.tally, foundIn: undefined } } : sent;
        const holds = before?.claim === report.claim && before.pod.uid === pod.uid;
        if (!holds || before.state !== 'running') throw new ApiError(409, 'the claim has ended');
        context.storage.put(progress, name, reported(before, report, context.now));
        if (report.state === 'running') return;
        context.emit('rotation/report', { path: `reports/${policy}`, pod: pod.name });
        // The other pods are waiting out a lease that has just been given back.
        if (report.state === 'interrupted' && report.error === undefined) {
          context.emit('rotation/release', { path: 'work', policy });
        }
      },
    },
  }),
];

/**
 * Whoever creates a token chooses its metadata, so only that of a login is believed. The app can
 * use the sidecar's token and even read it, but never sees the key whose digest came with the login.
 */
function sidecarOf({ caller }: RequestContext, key: string): Sidecar {
  const { pod_name: name, pod_uid: uid, sidecar_key_sha256: digest } = caller?.meta ?? {};
  if (caller?.path !== `auth/${KUBERNETES_AUTH_MOUNT}/login` || !name || !uid) {
    throw new ApiError(400, "this route is for a token from a pod's own Kubernetes login");
  }
  if (digest === undefined && key !== '') {
    throw new ApiError(
      LOGIN_OUTDATED,
      'a replica of an earlier release made this token: log in again',
    );
  }
  if (digest !== undefined && digest !== hash('sha256', key)) {
    throw new ApiError(403, "permission denied: this route is for the pod's sidecar, not its app");
  }
  return { pod: { name, uid }, isOld: digest === undefined };
}

async function locate(
  { storage }: RequestContext,
  { pod }: Sidecar,
  policy: string,
  id: string,
): Promise<{ name: string; before?: Progress }> {
  const record = await storage.get(policies, policy);
  const round = record?.plan?.rounds.find((candidate) => candidate.id === id);
  if (!round || !podsOf(round).has(pod.uid)) {
    throw new ApiError(409, 'the round is over, or does not select this pod');
  }
  const name = progressName(policy, round, pod.uid);
  return { name, before: await storage.get(progress, name) };
}

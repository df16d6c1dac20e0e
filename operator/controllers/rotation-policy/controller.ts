import { ApiError } from '../../../common/api/error.js';
import { SECOND } from '../../../common/duration.js';
import { rfc3339 } from '../../../common/time.js';
import type { SpecOf, StatusOf, StoredResource } from '../../../crds/index.js';
import { ROTATE_ANNOTATION } from '../../../crds/rotation-policy.js';
import type { ObjectKey } from '../../cluster/port.js';
import { findStore } from '../engine.js';
import { isAlarm } from '../runtime/conditions.js';
import { type Controller, Stalled } from '../runtime/types.js';
import { nextRotation } from './due.js';
import { PLANS, type PolicyContext, PolicyRecord } from './record.js';
import { restartWorkloads } from './restart.js';
import { rewrapAndRetire } from './rewrap.js';
import { rotateIfDue } from './rotate.js';
import { openSubject } from './subject.js';

export const rotationPolicyController: Controller<'RotationPolicy'> = {
  kind: 'RotationPolicy',

  async reconcile(context) {
    const { status } = context;
    const { metadata, spec } = context.resource;
    const annotation = metadata.annotations?.[ROTATE_ANNOTATION] ?? '';
    // The value that a policy is created with is no request, and any later one is, also when it
    // comes before the target is ready.
    status.observedTrigger ??= annotation;
    const rivals = rivalsOf(context);
    const subject = await openSubject(context);
    const first = { uid: metadata.uid, trigger: status.observedTrigger, anchor: context.clock() };
    const record = await PolicyRecord.open(subject.store.api, metadata.name, first);

    const { current, waitsFor } = await rotateIfDue(context, subject, record, annotation);
    const { trigger, anchor, rotatedAt } = record.state;
    const next = nextRotation(spec, anchor);
    status.observedTrigger = trigger;
    status.latestVersion = current.version;
    status.lastRotationTime = rotatedAt === undefined ? undefined : rfc3339(rotatedAt);
    status.nextRotationTime = next === undefined ? undefined : rfc3339(next);

    const { key } = current;
    if (!key) status.phase = 'Idle';
    const { nextLook, problem } = key
      ? await rewrapAndRetire(context, { store: subject.store, key, record, rivals, waitsFor })
      : {};
    await restartWorkloads(context, record, current.mark());

    const times = [next, nextLook, ...(record.state.restarts ?? []).map(({ at }) => at)];
    const soonest = Math.min(...times.map((time) => time ?? Infinity));
    const requeueAfter = Math.max(soonest - context.clock(), 0);
    if (problem) throw new Stalled(problem.reason, problem.message, requeueAfter);
    return { message: headline(status), requeueAfter };
  },

  async removed({ cluster, api }, { namespace, name }) {
    for (const { metadata } of cluster.list('SecretStore', namespace)) {
      const store = await findStore(api, metadata);
      await store?.delete(`${PLANS}/${name}`).catch(unlessUnmounted);
    }
  },

  async listInEngine({ cluster, api }) {
    const policies: ObjectKey[] = [];
    for (const { metadata } of cluster.list('SecretStore')) {
      const store = await findStore(api, metadata);
      const names = (await store?.list(PLANS).catch(unlessUnmounted)) ?? [];
      policies.push(...names.map((name) => ({ namespace: metadata.namespace, name })));
    }
    return policies;
  },
};

/** What is said of the policy in one line. A pod that has yet to report is not worth a mention. */
function headline({
  phase,
  latestVersion,
  backup,
  blockedBy = [],
  conditions = [],
}: StatusOf<'RotationPolicy'>): string {
  const blocker = blockedBy.find(({ reason }) => reason !== 'NoReport');
  const about = blocker?.target === undefined ? '' : `Target ${blocker.target}: `;
  const unsafe = backup === 'NotBackedUp' ? ', which is not backed up' : '';
  return [
    `${phase ?? ''} at version ${latestVersion ?? 0}${unsafe}.`,
    ...conditions.filter(isAlarm).map(({ type }) => `See the condition ${type}.`),
    ...(blocker ? [about + blocker.message] : []),
  ].join(' ');
}

/** The other policies for the same target. Only the oldest acts, so this throws for the rest. */
function rivalsOf({ cluster, resource: { metadata, spec } }: PolicyContext): string[] {
  // One whose spec is not valid counts too: it may be the one that names a table.
  const rivals = cluster.list('RotationPolicy', metadata.namespace).filter((other) => {
    const target = (other.spec as Partial<SpecOf<'RotationPolicy'>> | undefined)?.targetRef;
    const isSame = target?.kind === spec.targetRef.kind && target.name === spec.targetRef.name;
    return isSame && other.metadata.name !== metadata.name;
  });
  const rank = ({ creationTimestamp, name }: StoredResource['metadata']): string =>
    `${creationTimestamp} ${name}`;
  const older = rivals.find((rival) => rank(rival.metadata) < rank(metadata));
  if (!older) return rivals.map((rival) => rival.metadata.name).sort();
  throw new Stalled(
    'ConflictingPolicy',
    `RotationPolicy ${older.metadata.name} has the same target. Merge the two, and delete one.`,
    10 * SECOND,
  );
}

/** A store that is not in the engine yet has no plans. */
function unlessUnmounted(error: unknown): undefined {
  if (error instanceof ApiError && (error.status === 404 || error.status === 403)) return undefined;
  throw error;
}

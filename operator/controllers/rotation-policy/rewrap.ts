/** Gathers the facts about a key's data, and carries out what is decided from them. */
import { randomUUID } from 'node:crypto';
import type { ApiClient } from '../../../common/api/client.js';
import { SECOND } from '../../../common/duration.js';
import { ROTATION_MOUNT, TRANSIT_MOUNT } from '../../../common/names.js';
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import { isTransient } from '../../../common/rotation/status.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { Blocker } from '../../../crds/rotation-policy.js';
import type { ReadOptions } from '../../cluster/port.js';
import type { OpenStore } from '../runtime/types.js';
import { reportLostVersion } from '../transit-key/usage.js';
import { readAddresses } from './addresses.js';
import { newerDataProblem, refusalAlarm, WITNESS } from './alarms.js';
import type { ClusterObjects } from './coverage.js';
import { decide, type Decision } from './decide.js';
import type { PolicyContext, PolicyRecord } from './record.js';
import { bringBack, retire } from './retire.js';
import type { KeyObservation } from './subject.js';
import { summarise } from './summary.js';

const MAX_OTHER_KEYS = 100;
/** Nothing announces a new pod, a running pass's counts, a backup, or the use of an old version. */
const LOOK_WHILE_RUNNING = 2 * SECOND;
const LOOK_WHILE_WAITING = 10 * SECOND;

export interface KeyWork {
  readonly store: OpenStore;
  readonly key: KeyObservation;
  readonly record: PolicyRecord;
  readonly rivals: readonly string[];
  /** Why a rotation that is due has not happened yet. */
  readonly waitsFor?: Blocker;
}

export interface KeyOutcome {
  /** The time of the next look, if one is needed. */
  readonly nextLook?: number;
  /** Data is unreadable, or may be, so the policy is not Ready. */
  readonly problem?: Blocker;
}

export async function rewrapAndRetire(context: PolicyContext, work: KeyWork): Promise<KeyOutcome> {
  const { store, key, record, rivals, waitsFor } = work;
  const { metadata, spec } = context.resource;
  const { name } = spec.targetRef;
  store.follow(`${ROTATION_MOUNT}/${metadata.name}`);
  const { usage, cannotKeep } = await bringBack(context, store.api, key);
  const storeName = key.resource.spec.storeRef.name;
  const [objects, addresses, keys] = await Promise.all([
    readObjects(context, storeName),
    readAddresses(store, spec.rewrap),
    spec.rewrap.length > 0 ? store.api.list(`${TRANSIT_MOUNT}/keys`) : [],
  ]);
  const now = context.clock();
  const { state, progress } = record;
  const holds = [key.loss, cannotKeep].flatMap((hold) => hold ?? []);
  const facts = { spec, state, progress, usage, objects, addresses, rivals, holds, waitsFor };
  let decision = decide({ ...facts, now, newId: randomUUID });
  // The cache may lack a pod that has just started. So it can only say that there is nothing new:
  // what is retired or remembered rests on the cluster as it is.
  if (decision.phase === 'Retiring' || record.wouldChange(decision.state)) {
    const objects = await readObjects(context, storeName, { fresh: true });
    decision = decide({ ...facts, objects, now, newId: randomUUID });
  }
  const otherKeys = keys.filter((other) => other !== name).slice(0, MAX_OTHER_KEYS);
  const summary = summarise(spec, state, usage.latest_version, decision);
  const plan = { key: name, otherKeys, rounds: decision.rounds };
  const { lostVersion } = decision.state;
  await protectLostVersion(context, store.api, usage, lostVersion);
  await record.save({ ...decision.state, summary }, plan);

  describe(context, usage, decision);
  const alarm = refusalAlarm(context.resource, key.resource, usage);
  context.setAlarms(alarm ? [alarm] : []);
  const floor = decision.state.retirement?.floor;
  if (decision.phase === 'Retiring' && floor !== undefined) {
    await retire(context, store.api, floor);
    return { nextLook: now };
  }
  const problem = lostVersion === undefined ? key.loss : newerDataProblem(lostVersion, usage);
  return { nextLook: nextLook(decision, usage, now), problem };
}

/** Without a restore, such a ciphertext is as likely junk, which must not stop a leak's rotation. */
function protectLostVersion(
  { resource: { spec } }: PolicyContext,
  api: ApiClient,
  usage: KeyUsage,
  version: number | undefined,
): Promise<void> {
  const report = { witness: WITNESS, version: usage.restore && version };
  return reportLostVersion(api, spec.targetRef.name, usage, report);
}

function nextLook(decision: Decision, usage: KeyUsage, now: number): number | undefined {
  const { targets, phase, blockers, state, quietUntil = Infinity } = decision;
  const isRunning = targets.some((target) => target.state === 'Running');
  const isWaiting = targets.some((target) => target.state === 'Waiting');
  const isFresh = Object.values(state.rounds ?? {}).some(
    ({ startedAt }) => now - startedAt < LOOK_WHILE_WAITING,
  );
  if (isRunning || (isWaiting && isFresh)) return Math.min(now + LOOK_WHILE_RUNNING, quietUntil);
  const isSettled = phase === 'Idle' && blockers.length === 0 && usage.backup !== 'NotBackedUp';
  return isSettled && !isWaiting ? undefined : Math.min(now + LOOK_WHILE_WAITING, quietUntil);
}

async function readObjects(
  context: PolicyContext,
  store: string,
  options?: ReadOptions,
): Promise<ClusterObjects> {
  const { cluster, resource } = context;
  const { rewrap } = resource.spec;
  const { namespace } = resource.metadata;
  const hasOwnData = rewrap.some((target) => !traitsOf(target).isShared());
  // Volume claims come last, so that the claim of a pod that has just appeared is among them.
  const pods = rewrap.length > 0 ? await cluster.listPods(namespace, options) : [];
  const workloads = hasOwnData ? await cluster.listWorkloads(namespace, options) : [];
  const volumeClaims = hasOwnData ? await cluster.listVolumeClaims(namespace, options) : [];
  return { store, pods, workloads, volumeClaims };
}

function describe(context: PolicyContext, usage: KeyUsage, decision: Decision): void {
  const { phase, targets, blockers, state } = decision;
  const { status } = context;
  const known = status.phase === 'Idle' ? [] : (status.blockedBy ?? []);
  for (const { reason, target, message } of blockers.filter((blocker) => !isTransient(blocker))) {
    const isNew = !known.some((old) => old.reason === reason && old.target === target);
    // The Ready condition reports DataLost, with an Event of its own.
    if (isNew && phase !== 'Idle' && reason !== 'DataLost')
      context.event({ type: 'Warning', reason, message });
  }
  const done = targets.filter((target) => target.state === 'Done').length;
  status.phase = phase;
  status.minDecryptionVersion = usage.min_decryption_version;
  status.backup = usage.backup;
  status.retiringBelow = state.retirement?.floor;
  status.progress = targets.length > 0 ? `${done}/${targets.length}` : undefined;
  status.targets = targets.length > 0 ? [...targets] : undefined;
  status.blockedBy = blockers.length > 0 ? [...blockers] : undefined;
}

/** Gathers the facts about a key's data, and carries out what is decided from them. */
import { randomUUID } from 'node:crypto';
import type { ApiClient } from '../../../common/api/client.js';
import { parseDuration, SECOND } from '../../../common/duration.js';
import { ROTATION_MOUNT, TRANSIT_MOUNT } from '../../../common/names.js';
import { passes } from '../../../common/rotation-status.js';
import type { OpenStore, Pass } from '../runtime/types.js';
import type { Surroundings } from './coverage.js';
import { decide, type Decision } from './decide.js';
import { type Ledger, rethrowAsConflict } from './ledger.js';
import { readUsage } from './subject.js';
import { summarise } from './summary.js';

type PolicyPass = Pass<'RotationPolicy'>;

const MAX_OTHER_KEYS = 100;
/** Nothing announces a new pod, a running pass's counts, or the use of an old version. */
const LOOK_WHILE_RUNNING = 2 * SECOND;
const LOOK_WHILE_WAITING = 10 * SECOND;

/** Resolves with the time of the next look, if one is needed. */
export async function rewrapAndRetire(
  pass: PolicyPass,
  store: OpenStore,
  ledger: Ledger,
  rivals: readonly string[],
): Promise<number | undefined> {
  const { metadata, spec } = pass.resource;
  const key = spec.targetRef.name;
  store.follow(`${ROTATION_MOUNT}/${metadata.name}`);
  const [usage, around, keys] = await Promise.all([
    readUsage(store.api, key),
    surroundings(pass),
    spec.rewrap.length > 0 ? store.api.list(`${TRANSIT_MOUNT}/keys`) : [],
  ]);
  const now = pass.clock();
  const { state, progress } = ledger;
  const decision = decide({ spec, state, progress, usage, around, rivals, now, newId: randomUUID });
  const otherKeys = keys.filter((name) => name !== key).slice(0, MAX_OTHER_KEYS);
  const summary = summarise(spec, state, usage.latest_version, decision);
  await ledger.save({ ...decision.state, summary }, { key, otherKeys, rounds: decision.rounds });

  pass.status.minDecryptionVersion = usage.min_decryption_version;
  describe(pass, decision);
  const floor = decision.state.retirement?.floor;
  if (decision.phase === 'Retiring' && floor !== undefined) {
    await pass.saveStatus();
    // A target or `suspend` may just have been added.
    await pass.confirmCurrent();
    await retire(store.api, key, floor, spec.retire?.quietPeriod ?? '0');
    pass.status.minDecryptionVersion = floor;
    const message = `Versions below ${floor} no longer decrypt.`;
    pass.event({ type: 'Normal', reason: 'Retired', message });
    return now;
  }
  if (decision.targets.some((target) => target.state === 'Running' || target.state === 'Waiting')) {
    const isFresh = Object.values(decision.state.rounds ?? {}).some(
      ({ startedAt }) => now - startedAt < LOOK_WHILE_WAITING,
    );
    const isRunning = decision.targets.some((target) => target.state === 'Running');
    const pause = isFresh || isRunning ? LOOK_WHILE_RUNNING : LOOK_WHILE_WAITING;
    return Math.min(now + pause, decision.quietUntil ?? Infinity);
  }
  if (decision.phase === 'Idle' && decision.blockers.length === 0) return undefined;
  return Math.min(now + LOOK_WHILE_WAITING, decision.quietUntil ?? Infinity);
}

async function surroundings(pass: PolicyPass): Promise<Surroundings> {
  const { cluster, resource } = pass;
  const { rewrap, targetRef } = resource.spec;
  const { namespace } = resource.metadata;
  const hasFiles = rewrap.some(({ files }) => files);
  // Claims come last, so that the claim of a pod that has just appeared is among them.
  const pods = rewrap.length > 0 ? await cluster.listPods(namespace) : [];
  const workloads = hasFiles ? await cluster.listWorkloads(namespace) : [];
  const claims = hasFiles ? await cluster.listVolumeClaims(namespace) : [];
  const store = pass.get('TransitKey', targetRef.name)?.spec.storeRef.name ?? '';
  return { store, pods, workloads, claims };
}

function describe(pass: PolicyPass, { phase, targets, blockers, state }: Decision): void {
  const { status } = pass;
  const known = status.blockedBy ?? [];
  for (const { reason, target, message } of blockers.filter((blocker) => !passes(blocker))) {
    const isNew = !known.some((old) => old.reason === reason && old.target === target);
    if (isNew && phase !== 'Idle') pass.event({ type: 'Warning', reason, message });
  }
  const done = targets.filter((target) => target.state === 'Done').length;
  status.phase = phase;
  status.retiringBelow = state.retirement?.floor;
  status.progress = targets.length > 0 ? `${done}/${targets.length}` : undefined;
  status.targets = targets.length > 0 ? [...targets] : undefined;
  status.blockedBy = blockers.length > 0 ? [...blockers] : undefined;
}

/** The engine checks the quiet period again, in the transaction that retires. */
async function retire(api: ApiClient, key: string, floor: number, quiet: string): Promise<void> {
  const path = `${TRANSIT_MOUNT}/keys/${key}`;
  const limit = (await api.read<{ min_encryption_version: number }>(path))?.min_encryption_version;
  await api
    .write(`${path}/config`, {
      min_decryption_version: floor,
      // A limit on encryption, where there is one, may not be below the limit on decryption.
      min_encryption_version: limit && limit < floor ? floor : undefined,
      quiet_period: parseDuration(quiet) > 0 ? quiet : undefined,
    })
    .catch(rethrowAsConflict);
}

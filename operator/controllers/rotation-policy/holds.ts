/** What keeps a policy from going on, whatever its passes find. */
import type { KeyUsage } from '../../../common/rotation/key-usage.js';
import { traitsOf } from '../../../common/rotation/targets.js';
import type { SpecOf } from '../../../crds/index.js';
import type { Blocker, RewrapTarget } from '../../../crds/rotation-policy.js';
import type { PolicyState } from './record.js';

type Spec = SpecOf<'RotationPolicy'>;

const SUSPENDED = { reason: 'Suspended', message: 'spec.suspend is set.' };

const UPGRADING = {
  reason: 'Upgrading',
  message: 'A replica of an earlier release is still running. This goes on once it has stopped.',
};

export const CHECKING_RESTORE = {
  reason: 'CheckingRestore',
  message: 'Storage was restored, and some target has had no full pass since.',
};

/** Why no sidecar may be asked to work on a target. */
export function refusalOf(target: RewrapTarget, usage: KeyUsage): Blocker | undefined {
  if (isTooNewToStore(target, usage)) return { ...UPGRADING, target: target.name };
  if (!target.files || target.files.writeMode) return undefined;
  const message =
    'No way of changing a file is safe for every app, so nothing is rewrapped until ' +
    'files.writeMode is set: Replace if the app reads and saves whole files, InPlace if it appends.';
  return { reason: 'WriteModeUnset', target: target.name, message };
}

export function isTooNewToStore(target: RewrapTarget, { upgrading }: KeyUsage): boolean {
  return upgrading && traitsOf(target).since > 1;
}

/** The version that data is moved to: the latest, unless losing storage would lose that one. */
export function rewrapVersionOf(
  spec: Pick<Spec, 'rewrapBeforeBackup'>,
  state: Pick<PolicyState, 'rewrapVersion' | 'rounds'>,
  usage: KeyUsage,
): number {
  if (usage.backup !== 'NotBackedUp' || spec.rewrapBeforeBackup) return usage.latest_version;
  const ofRounds = Object.values(state.rounds ?? {}).map(({ version }) => version);
  return Math.min(state.rewrapVersion ?? Math.max(1, ...ofRounds), usage.latest_version);
}

export function notBackedUp(version: number): Blocker {
  const message =
    `Version ${version} is not backed up, so no data is moved to it yet. Wait for the next ` +
    'backup, or take one now. To go on without one, set spec.rewrapBeforeBackup: true.';
  return { reason: 'NotBackedUp', message };
}

export function holdsOnRetirement(
  spec: Pick<Spec, 'rewrap' | 'retire' | 'suspend'>,
  rivals: readonly string[],
  usage: KeyUsage,
): Blocker[] {
  const holds: Blocker[] = rivals.map((rival) => ({
    reason: 'ConflictingPolicy',
    message: `RotationPolicy ${rival} has the same key. Move its targets here, and delete it.`,
  }));
  if (spec.suspend) holds.push(SUSPENDED);
  if (spec.rewrap.length === 0 && !spec.retire?.allowEmpty) {
    const message =
      'spec.rewrap names no place, so nothing shows that the old versions hold no data. Add the ' +
      'places; or, if nothing is stored for longer than the kept versions last, set ' +
      'spec.retire.allowEmpty: true.';
    holds.push({ reason: 'NoTargets', message });
  }
  // Such a replica may forget a use, and takes an app's word for a pass.
  if (usage.upgrading) holds.push(UPGRADING);
  return holds;
}

export interface RotationFacts {
  readonly spec: Pick<Spec, 'suspend'>;
  readonly state: Pick<PolicyState, 'intent' | 'isUnchecked'>;
  readonly usage: KeyUsage;
  readonly hasLostVersions: boolean;
}

/** Why a rotation that is owed must not even be asked for. */
export function holdOnRotation(facts: RotationFacts): Blocker | undefined {
  const { spec, state, usage, hasLostVersions } = facts;
  const isScheduled = state.intent?.isScheduled === true;
  if (isScheduled && spec.suspend) return SUSPENDED;
  // Taking up a prepared version gives no number to new material.
  if (isScheduled && usage.prepared_version !== undefined) return undefined;
  if (hasLostVersions) {
    const message = 'A rotation is due, and waits: it would reuse the number of a lost version.';
    return { reason: 'LostVersion', message };
  }
  // An annotation waits too: one from before the restore can look new, and would do the same.
  if (!state.isUnchecked || usage.restore?.has_rotated) return undefined;
  const message =
    'A rotation is due, and waits until every target has been checked for versions that the ' +
    'restore has lost. Through the API or the console, the key rotates without waiting.';
  return { ...CHECKING_RESTORE, message };
}

/** Why the engine, when asked for a scheduled rotation, has not made it yet. */
export function waitForBackup({ prepared_version: version }: KeyUsage): Blocker {
  if (version === undefined) return UPGRADING;
  const message =
    `Version ${version} is prepared, and will encrypt once a backup holds it. Wait for the next ` +
    'backup, or take one now. The annotation keyturn.dev/rotate rotates without waiting.';
  return { reason: 'WaitingForBackup', message };
}

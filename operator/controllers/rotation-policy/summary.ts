/** What people who cannot read the cluster are told of a rotation. No decision rests on it. */
import { member } from '../../../common/json.js';
import type { Summary } from '../../../common/rotation/status.js';
import type { SpecOf } from '../../../crds/index.js';
import type { Decision } from './decide.js';
import { nextRotation } from './due.js';
import type { PolicyState } from './record.js';

export function summarise(
  spec: SpecOf<'RotationPolicy'>,
  before: Pick<PolicyState, 'anchor' | 'summary' | 'restore'>,
  version: number,
  { phase, state, quietUntil, targets, blockers }: Decision,
): Summary {
  const lastCount = (name: string): number | undefined =>
    before.summary?.targets.find((target) => target.name === name)?.expected;
  return {
    version,
    restore: before.restore,
    phase,
    suspended: spec.suspend,
    keepVersions: spec.retire?.keepVersions,
    retiringBelow: state.retirement?.floor,
    quietUntil,
    nextRotation: nextRotation(spec, before.anchor),
    targets: targets.map((target) => ({
      name: target.name,
      state: target.state,
      expected: target.state === 'Done' ? target.scanned : lastCount(target.name),
      rewrappedBefore: member(state.rounds ?? {}, target.name)?.rewrappedBefore,
    })),
    blockers,
  };
}

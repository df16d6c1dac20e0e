/** How a rotation stands, as the controller leaves it in the engine and as people read it there. */
import type { Tally } from './protocol.js';
import type { TargetKind } from './targets.js';

export const PHASES = ['Rotating', 'Rewrapping', 'Verifying', 'Retiring', 'Idle'] as const;
export type Phase = (typeof PHASES)[number];

export type TargetState = 'Waiting' | 'Running' | 'Blocked' | 'Done';

export type Obstacle = {
  readonly reason: string;
  readonly target?: string;
  readonly message: string;
};

const TRANSIENT = [
  'QuietPeriod',
  'NoReport',
  'WaitingForBackup',
  'NotBackedUp',
  'CheckingRestore',
  'Upgrading',
];

/** Goes away by itself, if all is well. */
export function isTransient({ reason }: Obstacle): boolean {
  return TRANSIENT.includes(reason);
}

/** The controller's verdict. It holds no running count, so a pass causes few writes of it. */
export type Summary = {
  /** The key's latest version, when the controller looked. */
  readonly version: number;
  /** The last restore that it knew of. */
  readonly restore?: string;
  readonly phase: Phase;
  readonly suspended: boolean;
  readonly keepVersions?: number;
  readonly retiringBelow?: number;
  readonly quietUntil?: number;
  readonly nextRotation?: number;
  readonly targets: readonly {
    readonly name: string;
    readonly state: TargetState;
    /** Rows or files in the last full pass. Nothing counts them ahead of a pass. */
    readonly expected?: number;
    /** What the earlier rounds of this rotation have rewrapped. */
    readonly rewrappedBefore?: number;
  }[];
  readonly blockers: readonly Obstacle[];
};

export type TargetProgress = Omit<Tally, 'oldest' | 'lostVersion' | 'foundIn' | 'source'> & {
  readonly name: string;
  readonly kind: TargetKind;
  /** Such as the table, or the patterns of the files. */
  readonly place: string;
  readonly state: TargetState;
  readonly pods: number;
  readonly expected?: number;
};

/** The answer of `rotation/status/<key>`. */
export type RotationStatus = {
  readonly policy: string;
  readonly observed_version: number;
  readonly phase: Phase;
  readonly suspended: boolean;
  readonly keep_versions?: number;
  readonly retiring_below?: number;
  readonly quiet_until?: string;
  readonly next_rotation_time?: string;
  readonly targets: readonly TargetProgress[];
  readonly blocked_by: readonly Obstacle[];
};

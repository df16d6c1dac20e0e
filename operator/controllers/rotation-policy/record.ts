/**
 * What a policy must remember, kept in the engine beside the key. Each write compares, so of two
 * controllers that both believe they lead, only one gets to act on what it decided.
 */
import { createHash } from 'node:crypto';
import { isDeepStrictEqual } from 'node:util';
import type { ApiClient } from '../../../common/api/client.js';
import { ApiError } from '../../../common/api/error.js';
import { ROTATION_MOUNT } from '../../../common/names.js';
import type { Plan, Progress } from '../../../common/rotation/protocol.js';
import type { Summary } from '../../../common/rotation/status.js';
import { ConflictError } from '../../cluster/port.js';
import type { ReconcileContext } from '../runtime/context.js';
import { Stalled } from '../runtime/types.js';

export const PLANS = `${ROTATION_MOUNT}/plans`;
const FORMAT = 1;

export type PolicyContext = ReconcileContext<'RotationPolicy'>;

export type RoundState = {
  readonly id: string;
  readonly version: number;
  /** Of the target's spec. A pass over what the target used to be proves nothing. */
  readonly fingerprint: string;
  /** Of its database's URL, for the same reason. */
  readonly address?: string;
  readonly startedAt: number;
  /** The newest version for which some round of this target has been done. */
  readonly doneVersion: number;
  /** What `doneVersion` was when this round began. */
  readonly doneBefore: number;
  /** What the earlier rounds for this version have rewrapped. */
  readonly rewrappedBefore?: number;
  /** How many rounds in a row have found a part of the target empty. */
  readonly rechecks?: number;
  /** Its clean pass has waited while retirement was blocked, and the data may have changed since. */
  readonly isStale?: boolean;
};

/** The parts of a target in which some pass has found a ciphertext of the key. */
export type Findings = {
  /** Which pods, and which database, they were found in. In others they are forgotten. */
  readonly scope: string;
  readonly source?: string;
  readonly parts: readonly string[];
};

export type Retirement = {
  /** Fixed until it is reached, so that frequent rotations cannot postpone it for ever. */
  readonly floor: number;
  /** When a value below the floor was last known to be stored, or else when the floor was set. */
  readonly quietSince: number;
  /** Passes that had grown old while another target was blocked have been asked for again. */
  readonly refreshed?: boolean;
};

export type Restart = { readonly kind: string; readonly name: string; readonly at: number };

export type PolicyState = {
  readonly format: number;
  /** A policy made again under the same name starts afresh. */
  readonly uid: string;
  readonly trigger: string;
  /** The schedule counts from here. */
  readonly anchor: number;
  /** Saved before rotating: what the target was. While it still is that, the rotation is owed. */
  readonly intent?: {
    readonly mark: string;
    readonly keys?: readonly string[];
    /** Nobody asked for it, so it can wait for a backup. */
    readonly isScheduled?: boolean;
  };
  readonly rotatedAt?: number;
  /** The target as it was when restarts were last decided. */
  readonly seen?: string;
  readonly restarts?: readonly Restart[];
  readonly rounds?: Readonly<Record<string, RoundState>>;
  /** For each target that is not shared, every PersistentVolumeClaim that it was ever seen to have. */
  readonly claims?: Readonly<Record<string, readonly string[]>>;
  readonly findings?: Readonly<Record<string, Findings>>;
  readonly retirement?: Retirement;
  /** The newest version that data may be moved to. */
  readonly rewrapVersion?: number;
  /** The last restore that the policy has taken up. */
  readonly restore?: string;
  /** Versions below this were retired before that restore, and are to be retired again. */
  readonly restoredFloor?: number;
  /** Some target has had no full pass since that restore. */
  readonly isUnchecked?: boolean;
  /** The highest version in the targets that the key has not reached. */
  readonly lostVersion?: number;
  /** The engine shows this at `rotation/status/<key>`. */
  readonly summary?: Summary;
};

interface Stored {
  readonly version: number;
  readonly state: PolicyState;
  readonly plan?: Plan;
  readonly progress: Readonly<Record<string, readonly Progress[]>>;
}

export class PolicyRecord {
  private constructor(
    private readonly api: ApiClient,
    private readonly path: string,
    private stored: Stored,
  ) {}

  static async open(
    api: ApiClient,
    name: string,
    first: Omit<PolicyState, 'format'>,
  ): Promise<PolicyRecord> {
    const path = `${PLANS}/${name}`;
    const found = await api.read<Stored>(path);
    if (found && found.state.format > FORMAT) {
      throw new Stalled('NewerFormat', 'A later version of Keyturn has run this policy. Upgrade.');
    }
    if (found?.state.uid === first.uid) return new PolicyRecord(api, path, found);
    const state = { ...first, format: FORMAT };
    const record = new PolicyRecord(api, path, {
      version: found?.version ?? 0,
      state,
      progress: {},
    });
    await record.write(state, undefined);
    return record;
  }

  get state(): PolicyState {
    return this.stored.state;
  }

  /** By round, as it was when the record was opened. */
  get progress(): Stored['progress'] {
    return this.stored.progress;
  }

  wouldChange(changes: Partial<PolicyState>): boolean {
    return !isDeepStrictEqual(plain(this.state), plain({ ...this.state, ...changes }));
  }

  /** Writes nothing when nothing changes. */
  async save(changes: Partial<PolicyState>, plan = this.stored.plan): Promise<void> {
    const state = { ...this.state, ...changes };
    const before = plain({ state: this.state, plan: this.stored.plan });
    if (!isDeepStrictEqual(before, plain({ state, plan }))) await this.write(state, plan);
  }

  private async write(state: PolicyState, plan: Plan | undefined): Promise<void> {
    const { version } = this.stored;
    await this.api.write(this.path, { cas: version, state, plan }).catch(rethrowAsConflict);
    this.stored = { ...this.stored, version: version + 1, state, plan };
  }
}

const plain = (value: object): unknown => JSON.parse(JSON.stringify(value));

export function digestOf(value: unknown): string {
  return createHash('sha256').update(JSON.stringify(value)).digest('base64url');
}

/** Losing a check-and-set is no failure: the next reconcile reads again. */
export function rethrowAsConflict(error: unknown): never {
  const lost =
    error instanceof ApiError && (error.status === 409 || error.message.includes('check-and-set'));
  throw lost ? new ConflictError(error.message) : error;
}

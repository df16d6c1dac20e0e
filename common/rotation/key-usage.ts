/** The answer of `transit/keys/<name>/usage`. Times are RFC 3339, by the engine's clock. */
import { DAY } from '../duration.js';

export const BACKUP_STATES = ['BackedUp', 'NotBackedUp', 'NotDeclared'] as const;
export type BackupStatus = (typeof BACKUP_STATES)[number];

export type KeyUsage = {
  readonly latest_version: number;
  readonly min_decryption_version: number;
  readonly min_available_version: number;
  readonly now: string;
  /** By version, a time after which nothing has used it. */
  readonly last_used: Readonly<Record<string, string>>;
  /** A restore, an outage or a replica's death may have lost the record of uses up to this time. */
  readonly unrecorded_until?: string;
  /** Whether a finished backup holds the latest version. */
  readonly backup: BackupStatus;
  /** It decrypts, but encrypts nothing until a backup holds it. */
  readonly prepared_version?: number;
  /** The last restore of the whole store. */
  readonly restore?: {
    readonly id: string;
    readonly time: string;
    /** The key has been rotated since. */
    readonly has_rotated: boolean;
  };
  /** Those that decrypt but never encrypted: a rotation by hand overtook them while prepared. */
  readonly skipped_versions?: readonly number[];
  /** The highest version that is known to have existed, and that the key lacks. */
  readonly lost_version?: number;
  /** The highest version that each witness has reported. */
  readonly lost_reports?: Readonly<Record<string, number>>;
  /** For each retired version that was asked for, the last caller. The most recent comes first. */
  readonly refusals: readonly Refused[];
  /** A replica of an older release is live. */
  readonly upgrading: boolean;
};

export type Refused = { readonly version: number; readonly caller: string; readonly time: string };

/** A refusal is reported for a day after its caller has stopped asking. The oldest version is first. */
export function recentRefusals({
  now,
  refusals = [],
}: Pick<KeyUsage, 'now'> & Partial<KeyUsage>): Refused[] {
  return refusals
    .filter(({ time }) => Date.parse(now) - Date.parse(time) < DAY)
    .sort((a, b) => a.version - b.version);
}

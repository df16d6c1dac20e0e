/** One key's rotation, as the console and `keyturn status` show it. Times are RFC 3339. */
import { SECOND } from '../../duration.js';
import { type KeyUsage, recentRefusals, type Refused } from '../key-usage.js';
import type { RotationStatus } from '../status.js';

/** The parts of `keys/<name>` that matter here. An `hmac` key lists no versions. */
export interface KeyAnswer {
  readonly name: string;
  readonly type: string;
  readonly latest_version: number;
  readonly min_available_version: number;
  readonly min_decryption_version: number;
  readonly auto_rotate_period: number;
  readonly keys?: Readonly<Record<string, number | { readonly creation_time: string }>>;
  readonly restore_info?: { readonly time: string };
}

/** A replica of format 1 gives only the first two. */
export type UsageAnswer = Pick<KeyUsage, 'now' | 'last_used'> & Partial<KeyUsage>;

export interface VersionView {
  readonly version: number;
  readonly state: 'latest' | 'decrypts' | 'retiring';
  readonly created?: string;
  /** When the next version was made. */
  readonly superseded?: string;
  /** `none`: the engine has recorded no use since it was superseded. */
  readonly use: 'current' | 'recorded' | 'none' | 'unknown';
  /** It has not decrypted or verified anything after this time. */
  readonly last_used?: string;
}

export interface KeyView {
  readonly mount: string;
  readonly name: string;
  readonly type: string;
  /** By the engine's clock, where the token may read that. */
  readonly now: string;
  readonly latest_version: number;
  readonly min_decryption_version: number;
  readonly min_available_version: number;
  /** Seconds. */
  readonly auto_rotate_period: number;
  /** Those that decrypt, the newest first. */
  readonly versions: readonly VersionView[];
  /** These four are absent when the path of the key's usage is in `denied`. */
  readonly backup?: KeyUsage['backup'];
  readonly prepared_version?: number;
  readonly lost_version?: number;
  readonly refusals?: readonly Refused[];
  /** Absent when no RotationPolicy governs the key, or when its path is in `denied`. */
  readonly rotation?: RotationStatus;
  /** Paths that the token may not read, without which this view is incomplete. */
  readonly denied: readonly string[];
}

export interface Answers {
  readonly mount: string;
  readonly key: KeyAnswer;
  readonly usage?: UsageAnswer;
  readonly status?: RotationStatus;
  readonly denied: readonly string[];
}

/** A version counts as in use for a second after its successor's time, which is rounded down. */
const HANDOVER = 2 * SECOND;

const iso = (time?: number): string | undefined =>
  time === undefined ? undefined : new Date(time).toISOString();

export function keyView({ mount, key, usage, status, denied }: Answers, localNow: number): KeyView {
  const now = usage ? Date.parse(usage.now) : localNow;
  const versions: VersionView[] = [];
  for (let version = key.latest_version; version >= key.min_decryption_version; version--) {
    const isLatest = version === key.latest_version;
    const isRetiring = version < (status?.retiring_below ?? 0);
    versions.push({
      version,
      state: isLatest ? 'latest' : isRetiring ? 'retiring' : 'decrypts',
      created: iso(createdAt(key, version)),
      superseded: iso(createdAt(key, version + 1)),
      ...(isLatest ? { use: 'current' } : useOf(key, version, usage, now)),
    });
  }
  return {
    mount,
    name: key.name,
    type: key.type,
    now: new Date(now).toISOString(),
    latest_version: key.latest_version,
    min_decryption_version: key.min_decryption_version,
    min_available_version: Math.max(key.min_available_version, 1),
    auto_rotate_period: key.auto_rotate_period,
    versions,
    backup: usage?.backup,
    prepared_version: usage?.prepared_version,
    lost_version: usage?.lost_version,
    refusals: usage && recentRefusals(usage),
    rotation: status && current(status, key.latest_version),
    denied,
  };
}

function createdAt({ keys }: KeyAnswer, version: number): number | undefined {
  const entry = keys?.[version];
  return typeof entry === 'number' ? entry * SECOND : entry && Date.parse(entry.creation_time);
}

function useOf(
  key: KeyAnswer,
  version: number,
  usage: UsageAnswer | undefined,
  now: number,
): Pick<VersionView, 'use' | 'last_used'> {
  const mark = Date.parse(usage?.last_used[version] ?? '');
  if (Number.isNaN(mark) || mark === Date.parse(usage?.unrecorded_until ?? ''))
    return { use: 'unknown' };
  const superseded = createdAt(key, version + 1);
  const isUnused = superseded !== undefined && mark <= superseded + HANDOVER;
  // A mark runs ahead of the clock.
  return { use: isUnused ? 'none' : 'recorded', last_used: iso(Math.min(mark, now)) };
}

/** A verdict on an earlier version must not pass for "all done" on this one. */
function current(status: RotationStatus, latest: number): RotationStatus {
  if (status.observed_version >= latest) return status;
  const message =
    `The operator has not taken up version ${latest} yet. ` +
    `If this lasts, look at the status of RotationPolicy ${status.policy}.`;
  const counts = { scanned: 0, found: 0, rewrapped: 0, skipped: 0, failed: 0, failures: [] };
  return {
    ...status,
    phase: 'Rotating',
    targets: status.targets.map((target) => ({ ...target, ...counts, state: 'Waiting' })),
    blocked_by: [{ reason: 'NoReport', message }],
  };
}

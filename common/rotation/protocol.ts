/**
 * What the controller, the engine and the sidecars tell each other about a rewrap.
 *
 * A *pass* visits every value of a target once. A *round* is the controller's request for a pass:
 * its id is random and a claim must quote it, so a pass is known to have begun after its round.
 * A *claim* is one sidecar's hold on a target, which lasts while it goes on reporting.
 *
 * A sidecar and its app share one token. To speak for a pass, the sidecar also shows a key that it
 * made at its start and keeps in memory, and whose SHA-256 it gave when it logged in.
 */
import type { Target } from './targets.js';

/** The status for a sidecar's key beside a token that carries no digest of it. */
export const LOGIN_OUTDATED = 412;

export type Round = {
  readonly id: string;
  /** Ciphertexts below this version are rewrapped to it, and the others are checked. */
  readonly version: number;
  readonly target: Target;
  /** The uids of the pods that may work on it. One does a shared target; otherwise each does its own. */
  readonly pods: readonly string[];
};

export type Plan = {
  readonly key: string;
  /** The store's other keys, which may own ciphertexts in the same places. */
  readonly otherKeys: readonly string[];
  readonly rounds: readonly Round[];
};

/** One round, as a pod is told of it. */
export type Assignment = Omit<Round, 'pods'> &
  Omit<Plan, 'rounds'> & {
    readonly policy: string;
    /** Milliseconds until a claim could succeed. */
    readonly wait: number;
  };

export type Tally = {
  /** Rows or files. */
  readonly scanned: number;
  /** Ciphertexts: seen, replaced (in a table, by the cell), and left as another key's. */
  readonly found: number;
  readonly rewrapped: number;
  readonly skipped: number;
  /** Rows or files, and the first few by name, each with its cause. */
  readonly failed: number;
  readonly failures: readonly string[];
  /** The lowest version that the pass came across, whether or not it then rewrapped it. */
  readonly oldest?: number;
  /** The highest version that it came across and that the key has not reached. */
  readonly lostVersion?: number;
  /**
   * The target's parts in which a ciphertext opened with this key. A sidecar of format 1 leaves it
   * out, and a pass without it proves nothing.
   */
  readonly foundIn?: readonly string[];
  /** A digest of which database was read. What was found in one says nothing of another. */
  readonly source?: string;
};

export const MAX_NAMED_FAILURES = 5;
const MAX_FAILURE_LENGTH = 400;

export const NOTHING: Tally = {
  scanned: 0,
  found: 0,
  rewrapped: 0,
  skipped: 0,
  failed: 0,
  failures: [],
};

export function addTallies(a: Tally, b: Partial<Tally>): Tally {
  const oldest = Math.min(a.oldest ?? Infinity, b.oldest ?? Infinity);
  const failures = (b.failures ?? []).map((failure) => failure.slice(0, MAX_FAILURE_LENGTH));
  return {
    scanned: a.scanned + (b.scanned ?? 0),
    found: a.found + (b.found ?? 0),
    rewrapped: a.rewrapped + (b.rewrapped ?? 0),
    skipped: a.skipped + (b.skipped ?? 0),
    failed: a.failed + (b.failed ?? 0),
    failures: [...a.failures, ...failures].slice(0, MAX_NAMED_FAILURES),
    oldest: oldest === Infinity ? undefined : oldest,
    lostVersion: Math.max(a.lostVersion ?? 0, b.lostVersion ?? 0) || undefined,
    foundIn: union(a.foundIn, b.foundIn),
    source: b.source ?? a.source,
  };
}

function union(a?: readonly string[], b?: readonly string[]): readonly string[] | undefined {
  if (!a || !b) return a ?? b;
  return b.every((part) => a.includes(part)) ? a : [...new Set([...a, ...b])];
}

/** How far a pass has come. Whoever claims it next goes on after `cursor`. */
export type Checkpoint = { readonly tally: Tally; readonly cursor?: readonly string[] };

export type Claim = Checkpoint & {
  readonly claim: string;
  /** Milliseconds. Each report starts it again. */
  readonly lease: number;
};

export type Report = Checkpoint & {
  readonly claim: string;
  /** `interrupted` gives the claim up, with an `error` unless the pod is merely stopping. */
  readonly state: 'running' | 'interrupted' | 'finished';
  readonly error?: string;
};

/** What the engine knows of one round, or of one pod's share of it. Times are the engine's. */
export type Progress = Report & {
  readonly pod: { readonly name: string; readonly uid: string };
  readonly startedAt: number;
  /** The end of the lease, or of the pause after a setback. */
  readonly heldUntil: number;
  /** Errors, and passes with failures, in a row. */
  readonly setbacks: number;
  /** What earlier passes of this round have rewrapped. */
  readonly rewrappedBefore?: number;
  /** The last full pass. It stands while another one tries its failures again. */
  readonly result?: { readonly tally: Tally; readonly finishedAt: number };
};

/** The counts of the last full passes, or else of the running ones, with all that was rewrapped. */
export function sumOf(progress: readonly Progress[], rewrappedBefore = 0): Tally {
  const sum = progress
    .map(({ result, tally }) => result?.tally ?? tally)
    .reduce(addTallies, NOTHING);
  const rewrapped = progress.reduce(
    (count, entry) => count + (entry.rewrappedBefore ?? 0) + entry.tally.rewrapped,
    rewrappedBefore,
  );
  return { ...sum, rewrapped };
}

/** Replaces the old ciphertexts in pieces of text. Only the engine ever holds a plaintext. */
import type { ApiClient } from '../../common/api/client.js';
import type { Tally } from '../../common/rotation/protocol.js';
import { closeLayer, Draft, type FileRules } from './forms/draft.js';
import { type Opaque, Refusal } from './forms/layer.js';
import { type Finding, search } from './forms/search.js';
import { noteGarbage, takeTurn } from './memory.js';
import { MAX_BATCH_BYTES, MAX_BATCH_ITEMS } from './transit.js';
import { type Item, type Task, TOO_NEW, Trial } from './trial.js';

export interface Piece {
  /** A whole value of up to 16 MiB, with one character for each byte. */
  readonly text: string;
  /** In base64, for a derived key. */
  readonly context?: string;
  /** The declared columns, paths or fields that it belongs to. */
  readonly parts: readonly string[];
  /** For a file: how it will be written. */
  readonly file?: FileRules;
}

type Counts = Pick<Tally, 'found' | 'rewrapped' | 'skipped' | 'oldest' | 'lostVersion' | 'foundIn'>;

export interface Rewrapped {
  /** Decodes as the piece does, but for the ciphertexts that were replaced. */
  readonly text: string;
  readonly counts: Counts;
  /** Why one of its ciphertexts could not be rewrapped. */
  readonly problem?: string;
}

/** What has become of one piece so far. */
interface Account<P extends Piece = Piece> {
  readonly piece: P;
  readonly draft: Draft;
  readonly counts: { -readonly [K in keyof Counts]: Counts[K] };
  problem?: string;
}

type Step = Finding & Pick<Item, 'context' | 'verdict'> & { readonly account: Account };

export class Rewrapper {
  private readonly trial: Trial;
  private hasTurn = false;

  constructor(
    client: ApiClient,
    private readonly task: Task,
  ) {
    this.trial = new Trial(client, task);
  }

  /**
   * The passes of one sidecar take turns at work that holds large values. A driver puts reading,
   * rewrapping and writing one such value in a single turn.
   */
  inTurn<T>(work: () => Promise<T>): Promise<T> {
    if (this.hasTurn) return work();
    return takeTurn(() => {
      this.hasTurn = true;
      return work().finally(() => (this.hasTurn = false));
    });
  }

  /** Rejects when the engine refuses or fails a whole call. */
  rewrap<P extends Piece>(pieces: readonly P[]): Promise<[P, Rewrapped][]> {
    return this.inTurn(async () => {
      const accounts = pieces.map((piece): Account<P> => {
        const counts = { found: 0, rewrapped: 0, skipped: 0 };
        return { piece, draft: new Draft(piece.text, piece.file), counts };
      });
      await this.visit(accounts);
      await noteGarbage(pieces.reduce((sum, { text }) => sum + text.length, 0));
      return accounts.map(({ piece, draft, counts, problem }) => {
        counts.rewrapped = draft.replaced;
        return [piece, { text: draft.finish(), counts, problem }];
      });
    });
  }

  /** Settles the findings a batch at a time, so that their number does not add to the memory used. */
  private async visit(accounts: readonly Account[]): Promise<void> {
    const steps: Step[] = [];
    let bytes = 0;
    for (const account of accounts) {
      const context = account.piece.context ?? this.task.target.context;
      for await (const finding of search(account.draft)) {
        bytes += bytesHeldBy(finding);
        steps.push(Object.assign(finding, { account, context }));
        if (steps.length < MAX_BATCH_ITEMS && bytes < MAX_BATCH_BYTES) continue;
        await this.settle(steps.splice(0));
        bytes = 0;
      }
    }
    await this.settle(steps);
  }

  private async settle(steps: readonly Step[]): Promise<void> {
    await this.trial.judge(steps.filter((step) => step.kind === 'ciphertext'));
    for (const step of steps) {
      const { account, draft } = step;
      try {
        if (step.kind === 'ciphertext') record(account, step);
        else if (step.kind === 'opaque') this.recordOpaque(account, draft, step.opaque);
        else await closeLayer(draft).finally(() => noteGarbage(draft.text.length));
      } catch (error) {
        if (!(error instanceof Refusal)) throw error;
        const version = step.kind === 'ciphertext' ? step.occurrence.version : undefined;
        const subject = version === undefined ? 'an old ciphertext' : `version ${version}`;
        account.problem ??= `${subject}${placeOf(draft)}: ${error.message}`;
      }
    }
  }

  private recordOpaque(account: Account, draft: Draft, { what, isTooLarge }: Opaque): void {
    if (isTooLarge) {
      account.problem ??= `${what}; store it in smaller parts, or leave it out of the target`;
    } else if (this.task.target.ignoreUnreadable) {
      account.counts.skipped++;
    } else {
      account.problem ??=
        `${what}${placeOf(draft)}, which Keyturn cannot look into; if it holds no ciphertext ` +
        'of this key, leave it out of the target or set ignoreUnreadable: true';
    }
  }
}

/** Counts a ciphertext, and puts its replacement in the draft. Throws a `Refusal`. */
function record(account: Account, { draft, occurrence, verdict }: Item): void {
  const { counts, piece } = account;
  const { version, start } = occurrence;
  if (!verdict) throw new Error('a ciphertext was not tried');
  if (verdict.kind === 'unfinished') return;
  counts.found++;
  if (verdict.kind === 'foreign') {
    counts.skipped++;
    return;
  }
  counts.oldest = Math.min(counts.oldest ?? version, version);
  if (verdict.kind === 'unreadable') {
    const { error } = verdict;
    if (TOO_NEW.test(error)) counts.lostVersion = Math.max(counts.lostVersion ?? 0, version);
    account.problem ??= `version ${version}${placeOf(draft)}: ${error}`;
    return;
  }
  counts.foundIn = piece.parts;
  if (verdict.kind === 'refused') throw verdict.refusal;
  if (verdict.kind === 'replacement') draft.replace(start, verdict.end, verdict.text);
}

/** Such as " in gzip in base64". */
function placeOf({ layers }: Draft): string {
  return layers.map(({ form }) => ` in ${form}`).join('');
}

function bytesHeldBy(finding: Finding): number {
  if (finding.kind === 'ciphertext') return finding.occurrence.likeliest.ciphertext.length;
  return finding.kind === 'end' ? finding.draft.text.length : 0;
}

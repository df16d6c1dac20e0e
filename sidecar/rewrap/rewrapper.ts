/** Replaces the old ciphertexts in pieces of text. Only the engine ever holds a plaintext. */
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import type { Envelope } from '../../common/api/types.js';
import { TRANSIT_MOUNT } from '../../common/names.js';
import type { Assignment, Tally } from '../../common/rotation.js';

/** Also matches what is cut short or escaped, so that it fails in the open rather than go unseen. */
const CIPHERTEXT = /vault:v(\d{1,9}):[A-Za-z\d+/]*={0,2}/g;
/** An escape of JSON, a URL or XML. The match before it may be only the start of a ciphertext. */
const ESCAPE = /^(\\|%|&#)/;
/** What the engine says of a well-formed ciphertext that the key did not make. */
const NOT_AUTHENTIC = /message authentication failed|decryption error/;
const MAX_BATCH_ITEMS = 1000;
const MAX_BATCH_BYTES = 1024 * 1024;

export interface Piece {
  readonly text: string;
  /** In base64, for a derived key. */
  readonly context?: string;
}

export interface Rewrapped {
  /** Equal to the piece but for the ciphertexts that were replaced. */
  readonly text: string;
  readonly counts: Pick<Tally, 'found' | 'rewrapped' | 'skipped' | 'oldest'>;
  /** Why one of its ciphertexts could not be rewrapped. */
  readonly problem?: string;
}

interface Item {
  readonly ciphertext: string;
  readonly context?: string;
  readonly version: number;
  readonly at: number;
  readonly mayBeCut: boolean;
  outcome?: 'foreign' | { ciphertext: string } | { error: string };
}

type Result = { ciphertext?: string; error?: string };

export class Rewrapper {
  private readonly otherKeys: Set<string>;

  constructor(
    private readonly client: ApiClient,
    private readonly assignment: Pick<Assignment, 'key' | 'otherKeys' | 'version' | 'target'>,
  ) {
    this.otherKeys = new Set(assignment.otherKeys);
  }

  /** Rejects when the engine refuses or fails a whole call. */
  async rewrap<P extends Piece>(pieces: readonly P[]): Promise<[P, Rewrapped][]> {
    const { key, version, target } = this.assignment;
    const scanned = pieces.map((piece) => ({ piece, items: scan(piece, target.context) }));
    const old = scanned.flatMap(({ items }) => items.filter((item) => item.version < version));

    for (const [item, { ciphertext, error }] of await this.call(key, old).catch(explain(key))) {
      item.outcome = ciphertext ? { ciphertext } : { error: error ?? 'the engine gave no result' };
    }
    await this.recogniseForeign(old.filter(errorOf));
    return scanned.map(({ piece, items }) => [piece, assemble(piece.text, items)]);
  }

  /**
   * A ciphertext does not name its key. One that this key cannot open may be damaged, or need a
   * context that only the app knows, so it counts as foreign only when another key opens it.
   */
  private async recogniseForeign(failed: Item[]): Promise<void> {
    if (this.assignment.target.ignoreUnreadable) {
      // Any other error, such as a missing context or a retired version, could be about our own.
      for (const item of failed) {
        if (!item.mayBeCut && NOT_AUTHENTIC.test(errorOf(item) ?? '')) item.outcome = 'foreign';
      }
    }
    for (const key of this.otherKeys) {
      try {
        for (const [item, { ciphertext }] of await this.call(key, failed.filter(errorOf))) {
          if (ciphertext) item.outcome = 'foreign';
        }
      } catch (error) {
        if (!(error instanceof ApiError) || error.status >= 429) throw error;
        this.otherKeys.delete(key);
      }
    }
  }

  private async call(key: string, items: readonly Item[]): Promise<[Item, Result][]> {
    const results: [Item, Result][] = [];
    // The engine takes no batch in which only some items have a context.
    const kinds = [true, false].map((has) => items.filter(({ context }) => !!context === has));
    for (const batch of kinds.flatMap((kind) => [...batches(kind)])) {
      const response = await this.client.send('write', `${TRANSIT_MOUNT}/rewrap/${key}`, {
        batch_input: batch.map(({ ciphertext, context }) => ({ ciphertext, context })),
      });
      const body = response.body as Partial<Envelope<{ batch_results?: Result[] }>> | undefined;
      const answers = body?.data?.batch_results;
      if (answers?.length !== batch.length) throw ApiError.from(response);
      batch.forEach((item, index) => results.push([item, answers[index] ?? {}]));
    }
    return results;
  }
}

function scan({ text, context }: Piece, fallbackContext: string | undefined): Item[] {
  return Array.from(text.matchAll(CIPHERTEXT), (match) => ({
    ciphertext: match[0],
    context: context ?? fallbackContext,
    version: Number(match[1]),
    at: match.index,
    mayBeCut: ESCAPE.test(text.slice(match.index + match[0].length).slice(0, 2)),
  }));
}

function errorOf({ outcome }: Item): string | undefined {
  return typeof outcome === 'object' && 'error' in outcome ? outcome.error : undefined;
}

function* batches(items: readonly Item[]): Generator<Item[]> {
  let batch: Item[] = [];
  let bytes = 0;
  for (const item of items) {
    batch.push(item);
    bytes += item.ciphertext.length;
    if (batch.length < MAX_BATCH_ITEMS && bytes < MAX_BATCH_BYTES) continue;
    yield batch;
    [batch, bytes] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}

function assemble(original: string, items: readonly Item[]): Rewrapped {
  let text = '';
  let copied = 0;
  let rewrapped = 0;
  let skipped = 0;
  let oldest: number | undefined;
  let problem: string | undefined;
  for (const { ciphertext, version, at, outcome } of items) {
    if (outcome === 'foreign') {
      skipped++;
      continue;
    }
    oldest = Math.min(oldest ?? version, version);
    if (!outcome) continue;
    if ('error' in outcome) {
      problem ??= `version ${version}: ${outcome.error}`;
      continue;
    }
    text += original.slice(copied, at) + outcome.ciphertext;
    copied = at + ciphertext.length;
    rewrapped++;
  }
  const counts = { found: items.length, rewrapped, skipped, oldest };
  return { text: text + original.slice(copied), counts, problem };
}

function explain(key: string): (error: unknown) => never {
  return (error) => {
    if (!(error instanceof ApiError) || error.status !== 403) throw error;
    throw new Error(
      `permission to rewrap with key ${key} was denied; ` +
        "add it to transit.rewrap in the SecretStore's spec.access for this ServiceAccount",
    );
  };
}

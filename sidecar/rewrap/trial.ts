/** Asks the engine whose each ciphertext is, and gets a replacement that fits its place. */
import type { ApiClient } from '../../common/api/client.js';
import { ApiError } from '../../common/api/error.js';
import type { Assignment } from '../../common/rotation/protocol.js';
import { mayBeCut, type Occurrence, type Reading, readingsOf } from './forms/ciphertext.js';
import type { Draft } from './forms/draft.js';
import { isInUrl, Spelling } from './forms/escapes.js';
import { Refusal } from './forms/layer.js';
import { MAX_BATCH_BYTES, type Request, type Result, rewrapEach } from './transit.js';

/** What the engine says of a well-formed ciphertext that the key did not make. */
const NOT_AUTHENTIC = /message authentication failed|decryption error/;
export const TOO_NEW = /version is too new/;
/** How often a ciphertext is rewrapped at most, in search of one that fits. */
const MAX_DRAWS = 2048;
const MAX_DRAWN_BYTES = 4 * MAX_BATCH_BYTES;
/** Only `+` or `/` is escaped, so a neighbour without either only seems to be bare. */
const PARTLY_ESCAPED = /^vault:v\d+:[^%]*%2[BF]/i;

export type Verdict =
  | { readonly kind: 'current' | 'foreign' }
  /** The app is still writing it, and it needs no old version. */
  | { readonly kind: 'unfinished' }
  | { readonly kind: 'unreadable'; readonly error: string }
  | { readonly kind: 'refused'; readonly refusal: Refusal }
  | { readonly kind: 'replacement'; readonly text: string; readonly end: number };

export interface Item {
  readonly draft: Draft;
  readonly occurrence: Occurrence;
  readonly context?: string;
  verdict?: Verdict;
  /** A reading that is complete as it stands has failed authentication. */
  isWellFormed?: boolean;
}

type Attempt = Request & { readonly item: Item; readonly reading: Reading };

export type Task = Pick<Assignment, 'key' | 'otherKeys' | 'version' | 'target'>;

const isUnreadable = ({ verdict }: Item): boolean => !verdict || verdict.kind === 'unreadable';

export class Trial {
  private readonly otherKeys: Set<string>;
  private hasSeenPartlyEscaped = false;

  constructor(
    private readonly client: ApiClient,
    private readonly task: Task,
  ) {
    this.otherKeys = new Set(task.otherKeys);
  }

  /**
   * Gives each item its verdict. A version number proves nothing: it may be another key's, or that
   * of material which a restore lost. So new ciphertexts are tried too.
   */
  async judge(items: readonly Item[]): Promise<void> {
    const { key, version } = this.task;
    this.hasSeenPartlyEscaped ||= items.some(({ draft, occurrence: { start, likeliest } }) => {
      const isBare = likeliest.end - start === likeliest.ciphertext.length;
      return !isBare && PARTLY_ESCAPED.test(draft.text.slice(start, likeliest.end));
    });
    const misfits: Attempt[] = [];
    await this.tryReadings(key, items, (attempt, { ciphertext, error }) => {
      const { item, reading } = attempt;
      if (!ciphertext) {
        item.verdict ??= { kind: 'unreadable', error: error ?? 'the engine gave no result' };
        item.isWellFormed ||= reading.missing === 0 && NOT_AUTHENTIC.test(error ?? '');
      } else if (item.occurrence.version >= version) item.verdict = { kind: 'current' };
      else if (!this.fit(attempt, ciphertext)) misfits.push(attempt);
    }).catch(explain(key));
    await this.drawAgain(misfits).catch(explain(key));
    await this.recogniseForeign(items.filter(isUnreadable));
    for (const item of items) {
      if (isBeingAppended(item) && item.occurrence.version >= version) {
        item.verdict = { kind: 'unfinished' };
      }
    }
  }

  /** Tries each item's readings in turn, until one of them opens. */
  private async tryReadings(
    key: string,
    items: readonly Item[],
    onResult: (attempt: Attempt, result: Result) => void,
  ): Promise<void> {
    const { version } = this.task;
    let open = items.map((item) => ({ item, rest: readingsOf(item.draft.text, item.occurrence) }));
    while (open.length > 0) {
      const attempts: Attempt[] = [];
      open = open.filter(({ item, rest }) => {
        const next = rest.next();
        if (next.done) return false;
        const { context, occurrence } = item;
        const toVersion =
          key === this.task.key && occurrence.version < version ? version : undefined;
        const reading = next.value;
        return attempts.push({ item, reading, ciphertext: reading.ciphertext, context, toVersion });
      });
      await rewrapEach(this.client, key, attempts, onResult);
      open = open.filter(({ item }) => isUnreadable(item));
    }
  }

  /** False when another new ciphertext might suit its place better. */
  private fit({ item, reading }: Attempt, ciphertext: string): boolean {
    const { draft, occurrence } = item;
    const { end, missing, fixedForm } = reading;
    const written = draft.text.slice(occurrence.start, end);
    const mayBeUrl = this.hasSeenPartlyEscaped || isInUrl(draft.text, occurrence.start, end);
    const growth = ciphertext.length - reading.ciphertext.length;
    let text: string | undefined = ciphertext;
    try {
      if (fixedForm !== undefined) throw new Refusal(`it is ${fixedForm}`);
      if (mayBeUrl || written !== reading.ciphertext) {
        const next = ciphertext.slice(0, ciphertext.length - missing);
        text = new Spelling(written, mayBeUrl).write(next, growth);
      }
    } catch (refusal) {
      if (!(refusal instanceof Refusal)) throw refusal;
      item.verdict = { kind: 'refused', refusal };
      return true;
    }
    if (text === undefined) {
      if (item.verdict?.kind === 'replacement') return false;
      const refusal = new Refusal(
        'it may be in a URL, and does not show how the app writes + and /',
      );
      item.verdict = { kind: 'refused', refusal };
      return false;
    }
    item.verdict = { kind: 'replacement', text, end };
    // A change of length is the more often refused, the more there is around it.
    const prefersSameLength = draft.isInPlace || draft.within !== undefined;
    const change = text.length - written.length;
    return !prefersSameLength || (growth === 0 ? change === 0 : change >= 0);
  }

  /**
   * Each rewrap draws a new nonce, and so gives other characters. A few tries find a ciphertext
   * that has none which the app might misread, or that needs as many escapes as the old one.
   */
  private async drawAgain(misfits: readonly Attempt[]): Promise<void> {
    const open = new Set(misfits);
    const lastDrawn = new Map<Attempt, string | undefined>();
    for (let draws = 2; draws < MAX_DRAWS && open.size > 0; draws *= 2) {
      const requests = function* (): Generator<Attempt> {
        for (const attempt of open) {
          if (draws * attempt.ciphertext.length > MAX_DRAWN_BYTES) open.delete(attempt);
          for (let draw = 0; draw < draws && open.has(attempt); draw++) yield attempt;
        }
      };
      await rewrapEach(this.client, this.task.key, requests(), (attempt, { ciphertext }) => {
        if (!open.has(attempt)) return;
        // A convergent key gives the same every time.
        const isHopeless = !ciphertext || ciphertext === lastDrawn.get(attempt);
        lastDrawn.set(attempt, ciphertext);
        if (isHopeless || this.fit(attempt, ciphertext)) open.delete(attempt);
      });
    }
  }

  /**
   * A ciphertext does not name its key. One that this key cannot open may be damaged, or need a
   * context that only the app knows, so it counts as foreign only when another key opens it.
   */
  private async recogniseForeign(failed: readonly Item[]): Promise<void> {
    if (this.task.target.ignoreUnreadable) {
      for (const item of failed) if (looksForeign(item)) item.verdict = { kind: 'foreign' };
    }
    for (const key of this.otherKeys) {
      try {
        await this.tryReadings(key, failed.filter(isUnreadable), ({ item }, { ciphertext }) => {
          if (ciphertext) item.verdict = { kind: 'foreign' };
        });
      } catch (error) {
        if (!(error instanceof ApiError) || error.status >= 429) throw error;
        this.otherKeys.delete(key);
      }
    }
  }
}

/** Any other error, such as a missing context or a retired version, could be about our own. */
function looksForeign({ draft, occurrence, verdict, isWellFormed = false }: Item): boolean {
  if (verdict?.kind === 'unreadable' && TOO_NEW.test(verdict.error)) return true;
  return isWellFormed && !mayBeCut(draft.text, occurrence, draft.isOpenEnded);
}

/** A writer's buffer is flushed when it is full, which may be halfway through a ciphertext. */
function isBeingAppended({ draft, occurrence, verdict }: Item): boolean {
  if (verdict?.kind !== 'unreadable' || TOO_NEW.test(verdict.error)) return false;
  const isLast = occurrence.bodyEnd === draft.text.length;
  return isLast && occurrence.start > 0 && draft.isInPlace && !draft.within;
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

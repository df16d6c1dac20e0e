/** A text with replacements made in it, and the rules on which of them are safe. */
import type { FileTarget } from '../../../common/rotation/targets.js';
import { noteGarbage } from '../memory.js';
import { type Layer, Refusal } from './layer.js';
import { TextBuilder } from './text.js';
import { isWideText } from './wide.js';

export type FileRules = Pick<FileTarget, 'writeMode' | 'allowGrowth'>;

/** Control characters, or a first byte with which MessagePack, CBOR and pickle begin. */
// eslint-disable-next-line no-control-regex
const BINARY = /[\0-\x06\x0e-\x1a\x1c]|^[\x80-\xbf]|^[\xc0-\xdf][^\x80-\xbf]/;
const PHP_STRING = /\bs:\d+:\\?"/;
const USE_REPLACE = 'set writeMode: Replace if no writer keeps the file open';

export class Draft {
  /** How many ciphertexts have been replaced. */
  replaced = 0;
  /** Why nothing in it may be replaced. */
  lock?: string;
  private readonly result = new TextBuilder();
  private copied = 0;
  private traits?: { hasNul: boolean; isBinary: boolean; holdsLengths: boolean };

  /** `file` is absent for a cell, a field or an item, and `within` for the piece itself. */
  constructor(
    readonly text: string,
    readonly file?: FileRules,
    readonly within?: { readonly draft: Draft; readonly layer: Layer },
  ) {}

  get isInPlace(): boolean {
    return this.file?.writeMode === 'InPlace';
  }

  /** A file that is appended to may end halfway through a write. */
  get isOpenEnded(): boolean {
    return this.within ? this.within.layer.isOpenEnded === true : this.isInPlace;
  }

  /** From the innermost. */
  get layers(): Layer[] {
    return this.within ? [this.within.layer, ...this.within.draft.layers] : [];
  }

  /** Throws a `Refusal`, and then changes nothing. */
  replace(start: number, end: number, next: string, ciphertexts = 1): void {
    if (this.lock !== undefined) throw new Refusal(this.lock);
    if (start < this.copied) {
      throw new Refusal('it shares its place with another encoded value', 'the next pass takes it');
    }
    const growth = next.length - (end - start);
    if (end - start < this.text.length) this.checkSurroundings(growth);
    if (growth !== 0 && this.isInPlace && !this.within) this.checkMove(growth);
    this.result.add(this.text.slice(this.copied, start));
    this.result.add(next);
    this.copied = end;
    this.replaced += ciphertexts;
  }

  /** Gives the new text, once. */
  finish(): string {
    if (this.replaced === 0) return this.text;
    this.result.add(this.text.slice(this.copied));
    return this.result.take();
  }

  private checkSurroundings(growth: number): void {
    // A binary column is declared to hold ciphertexts. A file may match a glob by accident.
    if (growth === 0 && !this.file && !this.within) return;
    const { isBinary, hasNul, holdsLengths } = this.inspect();
    if (isBinary && hasNul && (this.file ?? this.within)) {
      throw new Refusal('it is in binary data, which may hold a checksum');
    }
    if (growth !== 0 && (isBinary || holdsLengths)) {
      throw new Refusal('its length would change, and the data around it may record that length');
    }
  }

  private checkMove(growth: number): void {
    if (growth < 0) throw new Refusal('InPlace cannot make the file shorter', USE_REPLACE);
    if (!this.file?.allowGrowth) {
      throw new Refusal(
        'the file would grow, and a writer without O_APPEND would then overwrite its end',
        `set allowGrowth: true if every writer uses O_APPEND, or ${USE_REPLACE}`,
      );
    }
    // Room for the growth is marked with NULs.
    if (this.inspect().hasNul) throw new Refusal('InPlace cannot make it longer', USE_REPLACE);
  }

  private inspect(): NonNullable<Draft['traits']> {
    const { text } = this;
    return (this.traits ??= {
      hasNul: text.includes('\0'),
      isBinary: BINARY.test(text) && !isWideText(text),
      holdsLengths: PHP_STRING.test(text),
    });
  }
}

/** Writes what has changed in a layer into the text around it. Throws a `Refusal`. */
export async function closeLayer(inner: Draft): Promise<void> {
  if (!inner.within || inner.replaced === 0) return;
  const { draft, layer } = inner.within;
  if (layer.isCompressed && inner.isInPlace) {
    throw new Refusal('InPlace cannot change compressed data', USE_REPLACE);
  }
  const text = inner.finish();
  await noteGarbage(text.length);
  draft.replace(layer.start, layer.end, await layer.encode(text), inner.replaced);
}

/** Looks through a text, and through every layer of encoding in it, for ciphertexts. */
import { noteGarbage, MAX_VALUE_BYTES } from '../memory.js';
import { nextCiphertext, type Occurrence } from './ciphertext.js';
import { compressedLayers, unmarkedLayer } from './compressed.js';
import { containerOf } from './containers.js';
import { Draft } from './draft.js';
import type { Layer, Opaque } from './layer.js';
import { radixLayers } from './radix.js';
import { isAsciiText } from './text.js';
import { listLayers, wideLayers } from './wide.js';

/** They come in the order in which their replacements must be made. */
export type Finding = { readonly draft: Draft } & (
  | { readonly kind: 'ciphertext'; readonly occurrence: Occurrence }
  | { readonly kind: 'opaque'; readonly opaque: Opaque }
  /** The last of a layer's ciphertexts has gone by. */
  | { readonly kind: 'end' }
);

/** What one piece may still decompress to, in all its streams together. */
interface Budget {
  bytes: number;
}

const MAX_DEPTH = 8;
const MAX_INFLATED_BYTES = 16 * MAX_VALUE_BYTES;
/** Nothing shorter can hold a ciphertext in any encoding. */
const MIN_ENCODED = 64;

export function search(draft: Draft): AsyncGenerator<Finding> {
  return searchDraft(draft, { bytes: MAX_INFLATED_BYTES });
}

async function* searchDraft(draft: Draft, budget: Budget): AsyncGenerator<Finding> {
  const { text, isOpenEnded, layers } = draft;
  const isAscii = isAsciiText(text);
  const inflated = layers.reduce(
    (sum, each) => sum + (each.isCompressed ? each.text.length : 0),
    0,
  );
  const limit = (): number => Math.min(MAX_VALUE_BYTES - inflated, budget.bytes);
  if (!isAscii) {
    const what = draft.within?.layer.isOffset ? undefined : containerOf(text);
    if (what !== undefined) {
      draft.lock = `it is in ${what}`;
      yield { kind: 'opaque', draft, opaque: { what } };
    }
    for await (const found of compressedLayers(text, limit(), layers.length > 0)) {
      if (!('form' in found)) {
        yield { kind: 'opaque', draft, opaque: found };
        if (found.isTooLarge) return;
        continue;
      }
      const isWhole = found.start === 0 && found.end === text.length;
      // Deflate stores some data as it is, under a checksum.
      if (!isWhole) draft.lock ??= `it is beside ${found.form} data`;
      yield* searchLayer(draft, found, budget);
      if (isWhole) return;
      if (budget.bytes > 0) continue;
      yield {
        kind: 'opaque',
        draft,
        opaque: { what: 'too much compressed data', isTooLarge: true },
      };
      return;
    }
  }

  let hasCiphertext = false;
  for (let at = 0; ;) {
    const occurrence = nextCiphertext(text, at);
    const end = occurrence?.start ?? text.length;
    if (end - at >= MIN_ENCODED) {
      const head = text.slice(0, end);
      for (const layer of radixLayers(head, at, isOpenEnded && !occurrence)) {
        yield* searchLayer(draft, layer, budget);
      }
      for (const layer of listLayers(head, at)) yield* searchLayer(draft, layer, budget);
    }
    if (!occurrence) break;
    yield { kind: 'ciphertext', draft, occurrence };
    hasCiphertext = true;
    at = occurrence.likeliest.end;
  }
  if (isAscii) return;

  for (const layer of wideLayers(text, isOpenEnded)) yield* searchLayer(draft, layer, budget);
  if (hasCiphertext || draft.lock !== undefined || !isWholeValue(draft)) return;
  const layer = await unmarkedLayer(text, limit());
  if (layer) yield* searchLayer(draft, layer, budget);
}

async function* searchLayer(outer: Draft, layer: Layer, budget: Budget): AsyncGenerator<Finding> {
  if (outer.layers.length >= MAX_DEPTH) {
    yield { kind: 'opaque', draft: outer, opaque: { what: 'encoded too many times over' } };
    return;
  }
  if (layer.isCompressed) budget.bytes -= layer.text.length;
  await noteGarbage(2 * layer.text.length);
  const draft = new Draft(layer.text, outer.file, { draft: outer, layer });
  let isEmpty = true;
  for await (const finding of searchDraft(draft, budget)) {
    isEmpty = false;
    yield finding;
  }
  if (!isEmpty) yield { kind: 'end', draft };
}

/** The piece, or all that it decodes to. */
function isWholeValue({ within }: Draft): boolean {
  if (!within) return true;
  const { draft, layer } = within;
  const isAll = layer.start === 0 && layer.end >= draft.text.length - '\r\n'.length;
  return isAll && !layer.isOffset && isWholeValue(draft);
}

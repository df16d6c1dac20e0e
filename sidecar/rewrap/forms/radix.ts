/**
 * Base64 and hex. A run of digits may begin with something else, such as the end of a path, so it
 * is decoded from each of its first digits in turn.
 */
import { isUtf8 } from 'node:buffer';
import { nextCiphertext } from './ciphertext.js';
import { isCompressed } from './compressed.js';
import { isInUrl, linesOf, Spelling, unescaped } from './escapes.js';
import { type Layer, Refusal } from './layer.js';
import { type Run, runsIn } from './runs.js';
import {
  inChunks,
  isAsciiText,
  matchFrom,
  replaceEach,
  skip,
  TextBuilder,
  toBytes,
} from './text.js';

type Radix = 'base64' | 'hex';

/** The digits of a run that one layer decodes. */
interface Span {
  readonly radix: Radix;
  readonly from: number;
  readonly to: number;
  /** How far `from` is past the likeliest start. */
  readonly offset: number;
}

const HEX_START = /(?<![\da-f])[\da-f]{96}/gi;
const HEX = /[\da-f]*/iy;
/** As in a JWT, or a signed cookie of Rails, Django or Flask. */
const SIGNATURE = /(?:--|[.:](?:[\w-]{1,12}[.:])?)[\w+/-]{20}/y;

/** `isOpenEnded` says that more may be added to the text. */
export function* radixLayers(text: string, from: number, isOpenEnded: boolean): Generator<Layer> {
  for (const found of runsIn(text, from)) {
    const isAtOpenEnd = isOpenEnded && found.padding === 0 && found.end === text.length;
    const run = isAtOpenEnd ? { ...found, mayGoOn: true } : found;
    for (const span of spansOf(run.digits)) {
      const old = Buffer.from(run.digits.slice(span.from, span.to), span.radix).toString('latin1');
      yield {
        form: span.radix,
        start: run.start,
        end: run.end,
        text: old,
        isOpenEnded: run.mayGoOn,
        isOffset: span.offset > 0,
        encode(next) {
          if (skip(SIGNATURE, text, run.end) > run.end || /--[\da-f]{40}/.test(run.digits)) {
            throw new Refusal('a signature follows it');
          }
          if (next.length === old.length) return overwrite(text, run, span, old, next);
          const lacksPadding = run.padding > 0 && (run.digits.length + run.padding) % 4 !== 0;
          if (span.radix === 'base64' && (isAtOpenEnd || lacksPadding)) {
            throw new Refusal('its length would change, and it may be unfinished');
          }
          return resize(text, run, span, old, next);
        },
      };
      // What decodes to ASCII from one digit is noise from the next.
      if (span.to === run.digits.length && span.radix === 'base64' && isAsciiText(old)) break;
    }
  }
}

function* spansOf(digits: string): Generator<Span> {
  let hexDigits = 0;
  for (let to = 0, match; (match = matchFrom(HEX_START, digits, to));) {
    to = skip(HEX, digits, match.index);
    hexDigits += to - match.index;
    for (const offset of [0, 1]) yield { radix: 'hex', from: match.index + offset, to, offset };
  }
  if (digits.length - hexDigits < 16) return;
  for (const offset of [0, 1, 2, 3]) {
    yield { radix: 'base64', from: offset, to: digits.length, offset };
  }
}

/** In the standard alphabet or lower case, and without padding. */
function digitsOf(text: string, radix: Radix): string {
  const digits = toBytes(text).toString(radix);
  return radix === 'hex' ? digits : digits.slice(0, Math.ceil((text.length * 4) / 3));
}

/** Changes a new digit to the alphabet of the old ones, or throws if they do not show it. */
function alphabetOf(old: string, radix: Radix): (digit: string) => string {
  const [standard, other] = radix === 'hex' ? [/[a-f]/, /[A-F]/] : [/[+/]/, /[-_]/];
  const [isStandard, isOther] = [standard.test(old), other.test(old)];
  return (digit) => {
    if ((isStandard && !isOther) || !standard.test(digit)) return digit;
    if (isStandard === isOther) {
      throw new Refusal('the old value does not show which alphabet the app expects');
    }
    return radix === 'hex' ? digit.toUpperCase() : digit === '+' ? '-' : '_';
  };
}

/** False when the last digits hold bits of a byte that has been cut off, or is yet to come. */
function endsOnByte(written: string, old: string, radix: Radix): boolean {
  if (radix === 'hex') return written.length % 2 === 0;
  const rest = old.length % 3;
  const tail = written.slice(((old.length - rest) / 3) * 4);
  return tail === digitsOf(old.slice(old.length - rest), radix);
}

/**
 * Replaces only the digits that differ. That is right whatever else the run holds, since they
 * decoded to a ciphertext that the key has authenticated.
 */
function overwrite(text: string, run: Run, span: Span, old: string, next: string): string {
  const { radix, from, to } = span;
  const written = run.digits.slice(from, to);
  if (old.at(-1) !== next.at(-1) && !endsOnByte(written, old, radix)) {
    throw new Refusal('it is not clear where the encoded value ends');
  }
  const translate = alphabetOf(written, radix);
  const [bytes, digits] = radix === 'hex' ? [1, 2] : [3, 4];
  const rewrite = (start: number, end: number): string => {
    const result = toBytes(run.digits.slice(start, end).padEnd(end - start, '='));
    const first = Math.max(Math.floor((start - from) / digits), 0);
    const last = Math.max(Math.ceil((end - from) / digits), 0);
    const before = digitsOf(old.slice(first * bytes, last * bytes), radix);
    const after = digitsOf(next.slice(first * bytes, last * bytes), radix);
    for (let at = 0, place = from + first * digits - start; at < after.length; at++, place++) {
      const isChanged = place >= 0 && place < result.length && after[at] !== before[at];
      if (isChanged) result[place] = translate(after.charAt(at)).charCodeAt(0);
    }
    return result.toString('latin1');
  };
  const slice = (start = 0, end = 0): string => inChunks(start, end, rewrite);
  return sure(spellingOf(text, run).write({ slice }));
}

/** All that follows a ciphertext moves, so the run must be one value to its very end. */
function resize(text: string, run: Run, span: Span, old: string, next: string): string {
  const { radix, from, to } = span;
  const written = run.digits.slice(from, to);
  const endsHere = run.padding > 0 || isCompressed(old) || isUtf8(toBytes(old));
  if (!endsHere || !endsOnByte(written, old, radix)) {
    throw new Refusal('its length would change, and it is not clear where the encoded value ends');
  }
  const padding = radix === 'hex' ? run.padding : paddingFor(next, old, run);
  const special = radix === 'hex' ? /[a-f]/g : /[+/]/g;
  const changed = replaceEach(digitsOf(next, radix), special, alphabetOf(written, radix));
  const digits = run.digits.slice(0, from) + changed + run.digits.slice(to) + '='.repeat(padding);

  const spelling = spellingOf(text, run);
  const [first = '', lineBreak = ''] = linesOf(text.slice(run.start, run.end)).next().value ?? [];
  const width = lineBreak === '' ? Infinity : unescaped(first).length;
  const wrap = (all: string): string => {
    const result = new TextBuilder();
    for (let at = 0; at < all.length; at += width) {
      result.add(at === 0 ? '' : lineBreak);
      result.add(sure(spelling.escape(all.slice(at, at + width))));
    }
    return result.take();
  };
  const roundTrips = wrap(run.digits + '='.repeat(run.padding)) === text.slice(run.start, run.end);
  if (!roundTrips || (lineBreak !== '' && mayBeValuePerLine(old, radix, width))) {
    throw new Refusal('its length would change, and its lines follow no one rule');
  }
  return wrap(digits);
}

function paddingFor(next: string, old: string, run: Run): number {
  const needed = (3 - (next.length % 3)) % 3;
  if (needed > 0 && old.length % 3 === 0) {
    throw new Refusal(
      'its length would change, and the old value does not show whether the app expects padding',
    );
  }
  return run.padding > 0 ? needed : 0;
}

function mayBeValuePerLine(old: string, radix: Radix, width: number): boolean {
  const bytesPerLine = radix === 'hex' ? width / 2 : (width * 3) / 4;
  const first = nextCiphertext(old, 0);
  if (!first || isCompressed(old)) return false;
  return (first.start % bytesPerLine) + (first.likeliest.end - first.start) <= bytesPerLine;
}

function spellingOf(text: string, { start, end }: Run): Spelling {
  return new Spelling(text.slice(start, end), isInUrl(text, start, end));
}

function sure(spelled: string | undefined): string {
  if (spelled !== undefined) return spelled;
  throw new Refusal('the old value does not show how the app escapes +, / and =');
}

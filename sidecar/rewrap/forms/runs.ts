/** Finds long runs of the digits of base64 or hex, on one line or wrapped over several. */
import { charOf, endOfDigits, ESCAPE, LINE_BREAK, readPadding, unspelled } from './escapes.js';
import { matchFrom, skip } from './text.js';

export interface Run {
  readonly start: number;
  /** After any padding. */
  readonly end: number;
  /** Without escapes, line breaks and padding. */
  readonly digits: string;
  readonly padding: number;
  /** The next line may be more of it. */
  readonly mayGoOn: boolean;
}

/** The shortest ciphertext has 49 characters, so 66 in base64. */
const MIN_DIGITS = 64;
const DIGITS = /[\w+/-]*/y;
/** By code: whether a character can be part of a run, as a digit, an escape or a line break. */
const IS_IN_RUN = Uint8Array.from({ length: 256 }, (_, code) =>
  Number(/[\w+/%\\&#;\r\n-]/.test(String.fromCharCode(code))),
);
/** Few words are as long, and no line of a wrapped value is shorter, but the first and last. */
const MIN_LINE = 24;
const SHORT_FIRST_LINE = /[\w+/-]{1,24}\r?\n[ \t]+$/;
const TOKEN = new RegExp(String.raw`(${ESCAPE})|\\[nrt]|([\w+/-])`, 'g');
const BREAK = new RegExp(LINE_BREAK, 'y');
/** What can follow the last line of a wrapped value. A comma, colon or tab suggests a new record. */
const END_OF_VALUE = / ?[\r\n]|["'<\\\]]|&#|%0|$/y;
/** A line this long can hold most of a ciphertext. */
const LONG_LINE = 48;

export function* runsIn(text: string, from: number): Generator<Run> {
  for (let at = from; text.length - at >= MIN_DIGITS;) {
    const start = firstDigit(text, likelyStart(text, at));
    if (start === undefined) return;
    at = lastDigit(text, start);
    if (at - start < MIN_DIGITS) continue;
    const digits = unspelled(text.slice(start, at));
    const { end, count: padding } = readPadding(text, at, (4 - (digits.length % 4)) % 4);
    const nextLine = skip(BREAK, text, at);
    const mayGoOn = padding === 0 && nextLine > at && skip(DIGITS, text, nextLine) > nextLine;
    yield { start, end, digits, padding, mayGoOn };
    at = end;
  }
}

const isHexAt = (text: string, at: number): boolean =>
  /^(0?x)?[\da-f]{16}/i.test(text.slice(at, at + 18));

/** Skips ordinary words in strides, since it reads every byte of every value. */
function likelyStart(text: string, from: number): number {
  for (let start = from; start + MIN_LINE <= text.length;) {
    let at = start + MIN_LINE - 1;
    while (at >= start && IS_IN_RUN[text.charCodeAt(at)]) at--;
    if (at < start) {
      const before = text.slice(Math.max(from, start - 128), start);
      const isIndented = before.endsWith(' ') || before.endsWith('\t');
      return start - ((isIndented && SHORT_FIRST_LINE.exec(before)?.[0].length) || 0);
    }
    start = at + 1;
  }
  return text.length;
}

function firstDigit(text: string, from: number): number | undefined {
  for (let at = from, token; (token = matchFrom(TOKEN, text, at));) {
    const [whole, escape, digit] = token;
    if (digit ?? (escape && skip(DIGITS, charOf(escape), 0) > 0)) return token.index;
    at = token.index + whole.length;
  }
  return undefined;
}

/**
 * Lines may be one wrapped value, or a value each. A wrong guess damages nothing: it cuts or
 * lengthens a ciphertext, which then fails in the open.
 */
function lastDigit(text: string, start: number): number {
  let end = endOfDigits(text, start, DIGITS);
  const isHex = isHexAt(text, start);
  const opening = text.slice(start, start + (isHex ? 8 : 4));
  for (let lines = 1, width = end - start; ; lines++) {
    const next = skip(BREAK, text, end);
    const nextEnd = next > end ? endOfDigits(text, next, DIGITS) : next;
    const length = skip(DIGITS, text, next) - next;
    if (nextEnd === next || text.startsWith('---', next)) return end;
    // Values of one kind begin alike.
    if (lines === 1 && length >= MIN_DIGITS && text.startsWith(opening, next)) return end;
    // A line is broken only when it is full.
    if (end < length || text.slice(end - length, end).includes('\n')) return end;

    const after = isHex ? nextEnd : readPadding(text, nextEnd, 2).end;
    const endsWell = matchFrom(END_OF_VALUE, text, after) !== null;
    const isAlike = length >= LONG_LINE && isHexAt(text, next) === isHex;
    const looksWrapped = lines > 1 || isAlike;
    if (!endsWell && !looksWrapped) return end;
    const isLast = nextEnd - next < width / 2;
    [end, width] = [nextEnd, nextEnd - next];
    if (isLast) return end;
  }
}

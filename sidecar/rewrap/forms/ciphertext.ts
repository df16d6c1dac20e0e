/**
 * Finds `vault:v<N>:<base64>` in a text, however it is escaped or broken over lines.
 *
 * Where one ends is not always plain to see, so it can have several readings. The engine decides
 * among them: only the right one passes authentication.
 */
import {
  anySpellingOf,
  endOfDigits,
  ESCAPE,
  LINE_BREAK,
  readPadding,
  unescaped,
  unspelled,
} from './escapes.js';
import { matchFrom, skip, TextBuilder } from './text.js';

export interface Reading {
  /** As the engine takes it. */
  readonly ciphertext: string;
  readonly end: number;
  /** How many padding characters the text lacks. */
  readonly missing: number;
  /** Names a form that can be read, but not written again. */
  readonly fixedForm?: string;
}

export interface Occurrence {
  readonly start: number;
  readonly version: number;
  /** `vault:v<N>:`, and where it ends in the text. */
  readonly label: string;
  readonly bodyStart: number;
  /** Where its first unbroken run of digits ends. */
  readonly bodyEnd: number;
  readonly likeliest: Reading;
}

/** A way in which the body may go on after a character that is not base64. */
interface Continuation {
  readonly gap: RegExp;
  /** The digits that a gap stands for. */
  readonly digitsOf: (gap: string) => string;
  readonly fixedForm?: string;
  readonly mayLackPadding?: boolean;
  readonly goesOnAfter?: (gap: string, part: string) => boolean;
}

const BREAK = `(?:=?${LINE_BREAK})?`;
const VERSION_DIGIT = `(?:${Array.from('0123456789', anySpellingOf).join('|')})`;
const LABEL = [
  Array.from('vault:v', anySpellingOf).join(BREAK),
  `(?:${BREAK}${VERSION_DIGIT}){1,9}`,
  BREAK + anySpellingOf(':'),
].join('');
const LABELS = new RegExp(LABEL, 'g');
const LABEL_HERE = new RegExp(LABEL, 'y');
const BARE_LABEL = /^vault:v\d+:$/;
const DIGITS = /[A-Za-z\d+/]*/y;
const RANDOM_WORD = /(?=[\w+/]{0,15}[A-Z])(?=[\w+/]{0,15}[a-z])[A-Za-z\d+/]{16}/;
const UNKNOWN_ESCAPE = new RegExp(String.raw`(?!${ESCAPE}|\\+["'nrt])(?:\\|%|&#)`, 'y');
/** Of the places where a body could end, so many at the start and at the end are tried. */
const ENDS_TRIED = 4;

const WRAPPED: Continuation = { gap: new RegExp(LINE_BREAK, 'y'), digitsOf: () => '' };
const CONTINUATIONS: readonly Continuation[] = [
  WRAPPED,
  {
    gap: /[-_]/y,
    digitsOf: (gap) => (gap === '-' ? '+' : '/'),
    fixedForm: "in base64's URL alphabet",
    mayLackPadding: true,
  },
  { gap: / |%20/y, digitsOf: () => '+', fixedForm: 'written with a space for each +' },
  {
    gap: new RegExp(
      String.raw`(?:<[^<>]{1,16}>|${LINE_BREAK}|(?<=["'\s])\+(?=["'\s])|[^A-Za-z\d+/]){1,16}`,
      'y',
    ),
    digitsOf: () => '',
    fixedForm: 'split into parts',
    goesOnAfter: (gap, part) => gap.trim() === '' || RANDOM_WORD.test(part),
  },
];

/** Also finds one that is cut short, so that it fails in the open rather than go unseen. */
export function nextCiphertext(text: string, from: number): Occurrence | undefined {
  const match = from < text.length && matchFrom(LABELS, text, from);
  if (!match) return undefined;
  const { 0: written, index: start } = match;
  const label = BARE_LABEL.test(written) ? written : unspelled(written).replaceAll('=', '');
  const version = Number(label.slice('vault:v'.length, -1));
  const bodyStart = start + written.length;
  const bodyEnd = endOfPart(text, bodyStart);
  const body = unescaped(text.slice(bodyStart, bodyEnd));
  const { end, missing } = endOfBody(text, bodyEnd, body.length);
  const length = label.length + body.length + paddingFor(body.length);
  // A slice of the text is no copy of it.
  const isBare = missing === 0 && end - start === length;
  const ciphertext = isBare ? text.slice(start, end) : padded(label, body);
  const fixedForm = written.includes('=') ? 'split into parts' : undefined;
  const likeliest = { ciphertext, end, missing, fixedForm };
  return { start, version, label, bodyStart, bodyEnd, likeliest };
}

/** Each is built only when it is asked for, as it may be large. */
export function* readingsOf(text: string, occurrence: Occurrence): Generator<Reading> {
  const { label, bodyStart, bodyEnd, likeliest } = occurrence;
  yield likeliest;
  // An escaped slash after it may be the next step of a path.
  const bareEnd = skip(DIGITS, text, bodyStart);
  if (bareEnd < bodyEnd && (bareEnd - bodyStart) % 4 === 0) {
    const ciphertext = label + text.slice(bodyStart, bareEnd);
    yield { ...likeliest, ciphertext, end: bareEnd, missing: 0 };
  }
  for (const continuation of CONTINUATIONS) {
    for (const last of possibleEnds(text, occurrence, continuation).ends) {
      const builder = new TextBuilder();
      for (const { digits, end } of partsOf(text, occurrence, continuation)) {
        builder.add(digits);
        if (end === last) break;
      }
      const body = builder.take();
      const fixedForm = continuation.fixedForm ?? likeliest.fixedForm;
      yield { ciphertext: padded(label, body), ...endOfBody(text, last, body.length), fixedForm };
    }
  }
}

/** Whether it could go on in some way that none of its readings covers. */
export function mayBeCut(text: string, occurrence: Occurrence, isOpenEnded: boolean): boolean {
  const { bodyEnd, likeliest } = occurrence;
  if (CONTINUATIONS.some((each) => possibleEnds(text, occurrence, each).hasMore)) return true;
  if (likeliest.end > bodyEnd) return false;
  for (const { end } of isOpenEnded ? partsOf(text, occurrence, WRAPPED) : []) {
    if (end === text.length) return true;
  }
  const [after = ''] = text.slice(bodyEnd, bodyEnd + 48).split('vault');
  return skip(UNKNOWN_ESCAPE, text, bodyEnd) > bodyEnd || RANDOM_WORD.test(after);
}

/** The next ciphertext may follow with nothing in between. */
function endOfPart(text: string, start: number): number {
  const end = endOfDigits(text, start, DIGITS);
  const next = end - 'vault'.length;
  return next >= start && skip(LABEL_HERE, text, next) > next ? next : end;
}

/** No amount of padding makes up for a lone digit. */
const paddingFor = (digits: number): number => (digits % 4 < 2 ? 0 : 4 - (digits % 4));

function padded(label: string, body: string): string {
  return label + body + '='.repeat(paddingFor(body.length));
}

function endOfBody(text: string, at: number, digits: number): Pick<Reading, 'end' | 'missing'> {
  const { end, count } = readPadding(text, at, paddingFor(digits));
  return { end, missing: paddingFor(digits) - count };
}

function* partsOf(
  text: string,
  { bodyStart, bodyEnd }: Occurrence,
  { gap: pattern, digitsOf, goesOnAfter }: Continuation,
): Generator<{ digits: string; end: number }> {
  yield { digits: unescaped(text.slice(bodyStart, bodyEnd)), end: bodyEnd };
  for (let end = bodyEnd; ;) {
    const start = skip(pattern, text, end);
    if (start === end || skip(LABEL_HERE, text, start) > start) return;
    const gap = text.slice(end, start);
    end = endOfPart(text, start);
    const part = unescaped(text.slice(start, end));
    const digits = digitsOf(gap) + part;
    if (digits === '') return;
    yield { digits, end };
    if (goesOnAfter?.(gap, part) === false) return;
  }
}

/** The longest first. */
function possibleEnds(
  text: string,
  occurrence: Occurrence,
  continuation: Continuation,
): { ends: number[]; hasMore: boolean } {
  const ends: number[] = [];
  let hasMore = false;
  let length = 0;
  for (const { digits, end } of partsOf(text, occurrence, continuation)) {
    length += digits.length;
    if (end === occurrence.bodyEnd || length % 4 === 1) continue;
    if (!continuation.mayLackPadding && endOfBody(text, end, length).missing > 0) continue;
    if (ends.push(end) <= 2 * ENDS_TRIED) continue;
    ends.splice(ENDS_TRIED, 1);
    hasMore = true;
  }
  return { ends: ends.reverse(), hasMore };
}

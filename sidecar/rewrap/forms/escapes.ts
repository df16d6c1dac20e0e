/**
 * The ways in which URLs, JSON, XML and line wrapping spell the characters of base64.
 *
 * A new ciphertext has `+` and `/` in other places than the old one, and may have one that the old
 * one lacked. So the old spelling does not always show how to write the new one.
 */
import { Refusal } from './layer.js';
import { matchFrom, replaceEach, skip, TextBuilder } from './text.js';

const ENTITIES: Readonly<Record<string, string>> = { plus: '+', sol: '/', equals: '=', colon: ':' };

/** Each argument is a pattern for the character's code. Escapes are often escaped again. */
function escapePattern(hex: string, decimal: string, octal: string, signs: string): string {
  const names = Object.keys(ENTITIES).filter((name) => signs.includes(ENTITIES[name] ?? ''));
  const literals = signs === '' ? '' : `|[${signs}]${signs.includes('/') ? '|%2[Ff]' : ''}`;
  return [
    // PostgreSQL begins a whole value in hex with `\x`.
    String.raw`(?:\\|%5[Cc]){1,8}(?:(?:u00|x(?![\dA-Fa-f]{18}))${hex}|${octal}${literals})`,
    `%(?:25){0,3}${hex}`,
    `&(?:amp;){0,2}(?:${[`#0{0,4}${decimal}`, `#[Xx]0{0,4}${hex}`, ...names].join('|')});`,
    // Quoted-printable.
    ...(signs.includes('=') ? ['=3D'] : []),
  ].join('|');
}

/** A pattern for one character, bare or escaped. */
export function anySpellingOf(char: string): string {
  const code = char.charCodeAt(0);
  const hex = code.toString(16).replace(/[a-f]/g, (digit) => `[${digit}${digit.toUpperCase()}]`);
  const octal = code.toString(8).padStart(3, '0');
  const signs = Object.values(ENTITIES).includes(char) ? char : '';
  return `(?:${escapePattern(hex, String(code), octal, signs)}|${char})`;
}

export const ESCAPE = escapePattern('[0-9A-Fa-f]{2}', '[0-9]{2,3}', '[01][0-7]{2}', '+/=:');
const NEWLINE = String.raw`[\r\n]|\\{1,2}[rn]|%0[ADad]|&#(?:1[03]|x0?[ADad]);`;
/** With the indentation after it, and the backslash that continues a line in some formats. */
export const LINE_BREAK = String.raw`[ \t]?\\?(?:${NEWLINE}){1,4}[ \t]{0,80}`;

const ESCAPES = new RegExp(ESCAPE, 'g');
const ESCAPE_HERE = new RegExp(ESCAPE, 'y');
const LINE_BREAKS = new RegExp(LINE_BREAK, 'g');
const PADDING = new RegExp(`(?:${LINE_BREAK})?${anySpellingOf('=')}`, 'y');

export function charOf(escape: string): string {
  const [, name = '', decimal, octal, sign] =
    /(?:([a-z]{3,});|#(\d+);|(?:\\|%5[Cc])(\d{3})|([+/=:]))$/.exec(escape) ?? [];
  const hex = escape.replace(';', '').slice(-2);
  const code = decimal ? Number(decimal) : octal ? parseInt(octal, 8) : parseInt(hex, 16);
  return ENTITIES[name] ?? sign ?? String.fromCharCode(code);
}

/** Where a run of digits ends, bare or escaped. `digits` is a sticky pattern for any number. */
export function endOfDigits(text: string, start: number, digits: RegExp): number {
  for (let at = start; ;) {
    at = skip(digits, text, at);
    const escape = matchFrom(ESCAPE_HERE, text, at)?.[0];
    if (escape === undefined || skip(digits, charOf(escape), 0) === 0) return at;
    at += escape.length;
  }
}

/** Skips up to `wanted` padding characters. */
export function readPadding(
  text: string,
  start: number,
  wanted: number,
): { end: number; count: number } {
  let [end, count] = [start, 0];
  for (; count < wanted; count++) {
    const next = skip(PADDING, text, end);
    if (next === end) break;
    end = next;
  }
  return { end, count };
}

export const unescaped = (written: string): string => replaceEach(written, ESCAPES, charOf);

/** Without its line breaks and escapes. */
export function unspelled(written: string): string {
  return unescaped(replaceEach(written, LINE_BREAKS, () => ''));
}

/** Each line, and the break after it. */
export function* linesOf(written: string): Generator<[line: string, lineBreak: string], undefined> {
  let at = 0;
  for (let match; (match = matchFrom(LINE_BREAKS, written, at));) {
    yield [written.slice(at, match.index), match[0]];
    at = match.index + match[0].length;
  }
  yield [written.slice(at), ''];
}

/** In a URL or a form, a reader may take a bare `+` for a space, and `/` for the end of a name. */
export function isInUrl(text: string, start: number, end: number): boolean {
  if (end - start === text.length) return false;
  return (
    /(?:[?&][\w.%[\]-]+=[^\s"'<>]*|\/|%[\dA-Fa-f]{2})$/.test(
      text.slice(Math.max(start - 64, 0), start),
    ) || /^&[\w.%[\]-]+=/.test(text.slice(end, end + 64))
  );
}

/** How one value was escaped. */
export class Spelling {
  private readonly escapes = new Map<string, string>();
  /** An escape from which that of any other character follows. */
  private readonly model?: string;
  private readonly mayBeUrl: boolean;
  private readonly escapable: RegExp;
  private readonly isBare: boolean;

  constructor(
    private readonly written: string,
    mayBeUrl: boolean,
  ) {
    const bare = new Set<string>();
    let hasBare = false;
    for (const [line] of linesOf(written)) {
      const rest = replaceEach(line, ESCAPES, (escape) => {
        this.escapes.set(charOf(escape), escape);
        return '';
      });
      hasBare ||= rest !== '';
      for (const char of '+/=:') if (rest.includes(char)) bare.add(char);
    }
    const samples = [...this.escapes.values()];
    this.mayBeUrl = mayBeUrl || samples.some((escape) => escape.startsWith('%'));
    this.isBare = samples.length === 0 && !this.mayBeUrl;
    this.escapable = hasBare ? /[+/=:]/g : /./g;
    // Whoever escapes a colon or padding uses a real URL decoder, which takes any escape.
    const pattern = hasBare ? /^%(25)*3[AD]$/i : /^(%|\\x|\\u00)\d[A-F]$/i;
    this.model = samples.find((escape) => pattern.test(escape));
    for (const char of bare) if (!this.escapes.has(char)) this.escapes.set(char, char);
  }

  /** Undefined when the old value does not show how to write one of the characters. */
  escape(text: string): string | undefined {
    if (this.isBare) return text;
    const unknown = new Set<string>();
    const result = replaceEach(text, this.escapable, (char) => {
      const escape = this.escapes.get(char) ?? this.derive(char);
      if (escape === undefined) unknown.add(char);
      return escape ?? char;
    });
    return unknown.size > 0 ? undefined : result;
  }

  /**
   * Writes `next` with the old value's escapes, and its line breaks in the same places. The first
   * line takes any `growth`. Throws unless this way of writing gives the old value back.
   */
  write(next: Pick<string, 'slice'>, growth = 0): string | undefined {
    const result = new TextBuilder();
    let at = 0;
    for (const [line, lineBreak] of linesOf(this.written)) {
      const old = unescaped(line);
      if (this.escape(old) !== line) throw new Refusal('its escapes follow no one rule');
      const end = at + old.length + (at === 0 ? growth : 0);
      const escaped = this.escape(next.slice(at, end));
      if (escaped === undefined) return undefined;
      result.add(escaped);
      result.add(lineBreak);
      at = end;
    }
    return result.take();
  }

  private derive(char: string): string | undefined {
    if (this.model === undefined) return this.mayBeUrl && '+/='.includes(char) ? undefined : char;
    const hex = char.charCodeAt(0).toString(16);
    return this.model.slice(0, -2) + (/[a-f]$/.test(this.model) ? hex : hex.toUpperCase());
  }
}

/**
 * Go's strings are bytes, and a template may decode a binary keystore. So inside a template a
 * string holds one byte in each character, and is converted at the edges.
 */

export const REPLACEMENT = '\ufffd';

export function toBytes(text: string): string {
  return Buffer.from(text).toString('latin1');
}

export function toText(bytes: string): string {
  return bufferOf(bytes).toString();
}

export function bufferOf(bytes: string): Buffer {
  return Buffer.from(bytes, 'latin1');
}

/** A well-formed UTF-8 sequence, or else one byte. */
const CHARACTER =
  /[\xc2-\xdf][\x80-\xbf]|(?:\xe0[\xa0-\xbf]|[\xe1-\xec\xee\xef][\x80-\xbf]|\xed[\x80-\x9f])[\x80-\xbf]|(?:\xf0[\x90-\xbf]|[\xf1-\xf3][\x80-\xbf]|\xf4[\x80-\x8f])[\x80-\xbf]{2}|[^]/g;

export function charactersOf(bytes: string): string[] {
  return bytes.match(CHARACTER) ?? [];
}

/** `change` gets each character as text, or undefined for a byte that is not UTF-8. */
export function mapCharacters(
  bytes: string,
  change: (char: string | undefined, raw: string) => string,
): string {
  const decode = (raw: string): string | undefined =>
    raw.length > 1 ? toText(raw) : raw < '\x80' ? raw : undefined;
  return toBytes(bytes.replace(CHARACTER, (raw) => change(decode(raw), raw)));
}

export function isPrintable(char: string): boolean {
  return /^[\p{L}\p{M}\p{N}\p{P}\p{S} ]$/u.test(char);
}

export function isCodePoint(code: number): boolean {
  return code >= 0 && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff);
}

/** The character's code in lower-case hexadecimal. */
export function hexOf(char: string, digits: number): string {
  return (char.codePointAt(0) ?? 0).toString(16).padStart(digits, '0');
}

/** The letters of Go's short escapes, and what they stand for. */
export const ESCAPE_LETTERS = 'abfnrtv\\';
export const ESCAPED = '\x07\b\f\n\r\t\v\\';

/** As a Go literal. */
export function quote(bytes: string, mark = '"', asciiOnly = false): string {
  const inner = mapCharacters(bytes, (char, raw) => {
    if (char === undefined) return `\\x${hexOf(raw, 2)}`;
    if (char === mark) return `\\${mark}`;
    if (ESCAPED.includes(char)) return `\\${ESCAPE_LETTERS.charAt(ESCAPED.indexOf(char))}`;
    if (isPrintable(char) && !(asciiOnly && raw.length > 1)) return char;
    if (raw.length === 1) return `\\x${hexOf(char, 2)}`;
    return char.length === 1 ? `\\u${hexOf(char, 4)}` : `\\U${hexOf(char, 8)}`;
  });
  return mark + inner + mark;
}

/** Go's constants. Each function gives undefined for one that is malformed. */
import { charactersOf, ESCAPE_LETTERS, ESCAPED, isCodePoint, toBytes, toText } from './bytes.js';

const PIECE = /\\(?:x[\da-fA-F]{2}|[0-3][0-7]{2}|u[\da-fA-F]{4}|U[\da-fA-F]{8}|[^])|[^\\]+/g;
const INTEGER = /^(0x(_?[\da-f])+|0b(_?[01])+|0o?(_?[0-7])+|0|[1-9](_?\d)*)$/i;
const FLOAT = /^(?=\.?\d)(\d(_?\d)*)?(\.(\d(_?\d)*)?)?(e[+-]?\d(_?\d)*)?$/i;

export function parseString(literal: string): string | undefined {
  const [mark, inner] = [literal.charAt(0), literal.slice(1, -1)];
  if (mark === '`') return toBytes(inner.replaceAll('\r', ''));
  const pieces = (inner.match(PIECE) ?? []).map((piece) =>
    piece.startsWith('\\') ? unescape(piece.slice(1), mark) : toBytes(piece),
  );
  return pieces.includes(undefined) ? undefined : pieces.join('');
}

function unescape(escape: string, mark: string): string | undefined {
  if (escape === mark) return mark;
  if (escape.length === 1) return ESCAPED[ESCAPE_LETTERS.indexOf(escape)];
  if (/^\d/.test(escape)) return String.fromCharCode(parseInt(escape, 8));
  const code = parseInt(escape.slice(1), 16);
  if (escape.startsWith('x')) return String.fromCharCode(code);
  return isCodePoint(code) ? toBytes(String.fromCodePoint(code)) : undefined;
}

export function parseCharacter(literal: string): bigint | undefined {
  const [char, ...more] = charactersOf(parseString(literal) ?? '');
  if (char === undefined || more.length > 0) return undefined;
  return BigInt((char.length > 1 ? toText(char) : char).codePointAt(0) ?? 0);
}

export function parseNumber(literal: string): bigint | number | undefined {
  const unsigned = literal.replace(/^[+-]/, '');
  const digits = unsigned.replaceAll('_', '');
  const negative = literal.startsWith('-');
  if (INTEGER.test(unsigned)) {
    const value = BigInt(digits.replace(/^0(?=\d)/, '0o')) * (negative ? -1n : 1n);
    return BigInt.asIntN(64, value) === value ? value : undefined;
  }
  if (!FLOAT.test(unsigned) || !/[.e]/i.test(digits) || Number(digits) === Infinity) {
    return undefined;
  }
  return Number(digits) * (negative ? -1 : 1);
}

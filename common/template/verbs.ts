/** One verb of Go's fmt on one simple value. Each function gives undefined for a wrong verb. */
import { bufferOf, charactersOf, hexOf, isCodePoint, isPrintable, quote } from './bytes.js';
import { REPLACEMENT, toBytes, toText } from './bytes.js';
import { formatFloat } from './floats.js';
import { fail } from './limits.js';

export interface Directive {
  readonly verb: string;
  /** Any of `+`, `-`, `#`, `0` and a space. */
  readonly flags: string;
  readonly width?: number;
  readonly precision?: number;
  /** `%#v`. */
  readonly goSyntax?: boolean;
}

const BASES = new Map(Object.entries({ v: 10, d: 10, b: 2, o: 8, O: 8, x: 16, X: 16 }));

function padsWithZeros({ flags }: Directive): boolean {
  return flags.includes('0') && !flags.includes('-');
}

export function pad(bytes: string, directive: Directive, zeros = padsWithZeros(directive)): string {
  const { width, flags } = directive;
  if (!width) return bytes;
  const padding = (zeros ? '0' : ' ').repeat(Math.max(width - charactersOf(bytes).length, 0));
  return flags.includes('-') ? bytes + padding : padding + bytes;
}

function signOf(negative: boolean, { flags }: Directive): string {
  if (negative) return '-';
  return ['+', ' '].find((sign) => flags.includes(sign)) ?? '';
}

export function stringVerb(bytes: string, directive: Directive): string | undefined {
  const { verb, flags, precision, goSyntax } = directive;
  if (verb === 'x' || verb === 'X') {
    const prefix = flags.includes('#') ? '0x' : '';
    const hex = bufferOf(bytes.slice(0, precision)).toString('hex');
    const groups = hex.match(flags.includes(' ') ? /../g : /.+/) ?? [];
    const joined = groups.map((group) => prefix + group).join(' ');
    return pad(verb === 'X' ? joined.toUpperCase() : joined, directive);
  }
  if (!'vsq'.includes(verb)) return undefined;
  const cut = precision === undefined ? bytes : charactersOf(bytes).slice(0, precision).join('');
  if (verb !== 'q' && !goSyntax) return pad(cut, directive);
  const raw = flags.includes('#') && fitsBackquotes(cut);
  return pad(raw ? `\`${cut}\`` : quote(cut, '"', flags.includes('+')), directive);
}

function fitsBackquotes(bytes: string): boolean {
  const text = toText(bytes);
  return toBytes(text) === bytes && !/[^\t -~\x80-\uffff]|[`\ufeff]/.test(text);
}

export function integerVerb(value: bigint, directive: Directive): string | undefined {
  const { verb, flags, width = 0, precision } = directive;
  if ('cqU'.includes(verb)) return characterVerb(value, directive);
  const base = BASES.get(verb);
  if (base === undefined) return undefined;
  if (precision === 0 && value === 0n) return pad('', directive, false);

  const sign = signOf(value < 0n, directive);
  const least = precision ?? (padsWithZeros(directive) ? width - sign.length : 0);
  let digits = (value < 0n ? -value : value).toString(base).padStart(least, '0');
  if (flags.includes('#') && base === 8) digits = digits.replace(/^0?/, '0');
  if (flags.includes('#') && 'bxX'.includes(verb)) digits = `0${verb}${digits}`;
  if (verb === 'O') digits = `0o${digits}`;
  return pad(sign + (verb === 'X' ? digits.toUpperCase() : digits), directive, false);
}

function characterVerb(value: bigint, directive: Directive): string {
  const { verb, flags, precision = 0 } = directive;
  const valid = isCodePoint(Number(value));
  const char = valid ? String.fromCodePoint(Number(value)) : REPLACEMENT;
  if (verb === 'c') return pad(toBytes(char), directive);
  if (verb === 'q') return pad(quote(toBytes(char), "'", flags.includes('+')), directive);
  const hex = valid ? hexOf(char, 4) : BigInt.asUintN(64, value).toString(16);
  const shown = flags.includes('#') && valid && isPrintable(char) ? ` '${toBytes(char)}'` : '';
  return pad(`U+${hex.toUpperCase().padStart(precision, '0')}${shown}`, directive, false);
}

export function floatVerb(value: number, directive: Directive): string | undefined {
  const { verb, flags, width = 0, precision } = directive;
  if (!'veEfFgGbxX'.includes(verb)) return undefined;
  const style = verb === 'v' ? 'g' : verb.toLowerCase();
  if ((style !== 'e' && style !== 'f' && style !== 'g') || flags.includes('#')) {
    fail('printf writes a float only with %v, %e, %f or %g, and without the # flag');
  }
  const sign = signOf(value < 0 || Object.is(value, -0), directive);
  const digits = formatFloat(Math.abs(value), style, precision);
  const filled = digits.padStart(padsWithZeros(directive) ? width - sign.length : 0, '0');
  return pad(sign + ('EG'.includes(verb) ? filled.toUpperCase() : filled), directive);
}

/** Go's fmt package, down to the notes such as `%!d(string=x)` that it writes for a mistake. */
import { charactersOf } from './bytes.js';
import { checkSize } from './limits.js';
import { isDictionary, isList, sortedEntries, stringOf, Struct, typeOf } from './values.js';
import type { Value } from './values.js';
import { type Directive, floatVerb, integerVerb, pad, stringVerb } from './verbs.js';

/** A width, a precision and the verb may each have an argument's number in brackets before them. */
const DIRECTIVE =
  /%([-+# 0]*)(?:(?:\[(\d+)\])?(\*)|(\d+))?(?:(\.)(?=[^])(?:(?:\[(\d+)\])?(\*)|(\d+))?)?(?:\[(\d+)\])?([\xc0-\xff][\x80-\xbf]*|[^]|$)/g;
const WIDEST = 1_000_000;

/** `%v`. */
export function show(value: Value): string {
  return format(value, { verb: 'v', flags: '' });
}

/** A space goes between two values only where neither is a string. */
export function sprint(values: readonly Value[]): string {
  const spaced = (at: number): boolean =>
    at > 0 && values.slice(at - 1, at + 1).every((value) => stringOf(value) === undefined);
  return joinWithin(values, '', (value, at) => (spaced(at) ? ' ' : '') + show(value));
}

/** Stops at the limit on size, before the whole has been built. */
export function joinWithin<T>(
  items: readonly T[],
  separator: string,
  write: (item: T, at: number) => string,
): string {
  let joined = '';
  for (const [at, item] of items.entries()) {
    joined += (at > 0 ? separator : '') + write(item, at);
    checkSize(joined.length);
  }
  return joined;
}

export function sprintf(pattern: string, values: readonly Value[]): string {
  const cursor = { next: 0, numbered: false, size: 0 };
  const written = pattern.replace(DIRECTIVE, (_all, ...groups: (string | undefined)[]) => {
    const piece = substitute(groups, values, cursor);
    checkSize((cursor.size += piece.length));
    return piece;
  });
  const extra = cursor.numbered ? [] : values.slice(cursor.next);
  if (extra.length === 0) return written;
  return `${written}%!(EXTRA ${joinWithin(extra, ', ', (value) => typed(value, show(value)))})`;
}

function substitute(
  groups: readonly (string | undefined)[],
  values: readonly Value[],
  cursor: { next: number; numbered: boolean },
): string {
  const [given = '', widthAt, widthStar, widthDigits, point, precisionAt, precisionStar] = groups;
  const [precisionDigits = '0', valueAt, last = ''] = groups.slice(7);
  const [verb] = charactersOf(last);
  const notes: string[] = [];
  const seek = (number?: string): void => {
    if (number === undefined) return;
    cursor.numbered = true;
    if (Number(number) >= 1 && Number(number) <= values.length) cursor.next = Number(number) - 1;
  };
  const starred = (number: string | undefined, least: number, note: string): number | undefined => {
    seek(number);
    const value = cursor.next < values.length ? values[cursor.next++] : undefined;
    if (typeof value === 'bigint' && value >= least && value <= WIDEST) return Number(value);
    notes.push(`%!(${note})`);
    return undefined;
  };

  const width = widthStar ? starred(widthAt, -WIDEST, 'BADWIDTH') : Number(widthDigits ?? 0);
  let precision: number | undefined;
  if (point) precision = precisionStar ? starred(precisionAt, 0, 'BADPREC') : +precisionDigits;
  checkSize(Math.max(width ?? 0, precision ?? 0));
  seek(valueAt);

  const before = notes.join('');
  if (verb === undefined) return `${before}%!(NOVERB)`;
  if (verb === '%') return `${before}%`;
  const numbers = [widthAt, precisionAt, valueAt].filter((number) => number !== undefined);
  if (numbers.some((number) => +number < 1 || +number > values.length)) {
    return `${before}%!${verb}(BADINDEX)`;
  }
  if (cursor.next >= values.length) return `${before}%!${verb}(MISSING)`;

  // With %v these two flags ask for more detail, and not for a sign or a prefix.
  const flags = (verb === 'v' ? given.replace(/[+#]/g, '') : given) + ((width ?? 0) < 0 ? '-' : '');
  const goSyntax = verb === 'v' && given.includes('#');
  const directive = { verb, flags, width: Math.abs(width ?? 0), precision, goSyntax };
  return before + format(values[cursor.next++] ?? null, directive);
}

function format(value: Value, directive: Directive): string {
  const { verb, goSyntax } = directive;
  if (verb === 'T') {
    const type = typeOf(value);
    return value === null ? pad(type, directive) : format(type, { ...directive, verb: 's' });
  }
  const inner = (item: Value): string => {
    if (item !== null) return format(item, directive);
    return goSyntax ? 'interface {}(nil)' : '<nil>';
  };
  const enclose = <T>(open: string, items: readonly T[], write: (item: T) => string): string =>
    goSyntax
      ? `${typeOf(value)}{${joinWithin(items, ', ', write)}}`
      : `${open}${joinWithin(items, ' ', write)}${open === '{' ? '}' : ']'}`;
  if (isList(value)) return enclose('[', value, inner);
  if (value instanceof Struct) return enclose('{', [...value.fields.values()], inner);
  if (isDictionary(value)) {
    return enclose('map[', sortedEntries(value), ([key, item]) => `${inner(key)}:${inner(item)}`);
  }
  const plainly = (): string => typed(value, simple(value, { ...directive, verb: 'v' }) ?? '');
  return simple(value, directive) ?? `%!${verb}(${plainly()})`;
}

function simple(value: Value, directive: Directive): string | undefined {
  const { verb } = directive;
  if (value === null) return verb === 'v' ? pad('<nil>', directive) : undefined;
  if (typeof value === 'bigint') return integerVerb(value, directive);
  if (typeof value === 'number') return floatVerb(value, directive);
  if (typeof value !== 'boolean') return stringVerb(stringOf(value) ?? '', directive);
  return 'tv'.includes(verb) ? pad(String(value), directive) : undefined;
}

function typed(value: Value, shown: string): string {
  return value === null ? '<nil>' : `${typeOf(value)}=${shown}`;
}

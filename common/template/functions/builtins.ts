/** The functions that Go's text/template has itself. The executor has `and` and `or`. */
import { hexOf, isPrintable, mapCharacters, REPLACEMENT } from '../bytes.js';
import { fail } from '../limits.js';
import { joinWithin, show, sprint, sprintf } from '../printf.js';
import { type Context, fixed, type Func, type Functions, integer, optional } from '../signature.js';
import { text, variadic, whole, wrongType } from '../signature.js';
import { isDictionary, isList, isTrue, lengthOf, Missing, present } from '../values.js';
import { type Result, stringOf, typeOf, type Value } from '../values.js';

type Simple = boolean | bigint | number | string;

/** Go compares only simple values of one kind: not even an integer with a float. */
function comparable(a: Value, b: Value): [Simple, Simple] {
  const [x, y] = [stringOf(a) ?? a, stringOf(b) ?? b];
  if (typeof x !== 'object' && typeof y !== 'object' && typeof x === typeof y) return [x, y];
  return fail(`cannot compare ${typeOf(a)} with ${typeOf(b)}`);
}

function equal(a: Value, b: Value): boolean {
  if (a === null || b === null) return a === b;
  const [x, y] = comparable(a, b);
  return x === y;
}

function ordering(holds: (x: Simple, y: Simple) => boolean): Func {
  return fixed([whole, whole], (a, b) => {
    const [x, y] = comparable(a, b);
    return typeof x === 'boolean' ? fail('booleans have no order') : holds(x, y);
  });
}

function itemOf(owner: Value, key: Value, context: Context): Result {
  if (isDictionary(owner)) {
    const name = text(key, context.budget);
    const item = owner.get(name);
    return item === undefined ? new Missing(`key ${context.mention(name)} is missing`) : item;
  }
  const items = sequence(owner);
  const item = items[integer(key, context.budget)];
  if (item === undefined) fail('the index is out of range');
  return typeof items === 'string' ? BigInt((item as string).charCodeAt(0)) : item;
}

function sequence(value: Value): string | readonly Value[] {
  return isList(value) ? value : (stringOf(value) ?? wrongType('a list or a string', value));
}

function escaper(escape: (bytes: string) => string): Func {
  return variadic([], whole, (values) =>
    escape(sprint(values.map((value) => value ?? fail('the value is null')))),
  );
}

const HTML = new Map(
  Object.entries({ '"': '&#34;', "'": '&#39;', '&': '&amp;', '<': '&lt;', '>': '&gt;' }),
).set('\0', '\xef\xbf\xbd');

function escapeScript(bytes: string): string {
  // Go passes a byte that is not UTF-8 through. A script could not hold it.
  return mapCharacters(bytes, (char = REPLACEMENT) => {
    if ('\\\'"'.includes(char)) return `\\${char}`;
    const plain = char === '\x7f' || (isPrintable(char) && !'<>&='.includes(char));
    return plain ? char : `\\u${hexOf(char, 4).toUpperCase()}`;
  });
}

export const BUILTINS: Functions = {
  not: fixed([optional], (value) => !isTrue(value)),
  eq: variadic([optional, optional], optional, (a, b, more) =>
    [b, ...more].some((other) => equal(a, other)),
  ),
  ne: fixed([optional, optional], (a, b) => !equal(a, b)),
  lt: ordering((x, y) => x < y),
  le: ordering((x, y) => x <= y),
  gt: ordering((x, y) => x > y),
  ge: ordering((x, y) => x >= y),

  len: fixed([present], (value) =>
    BigInt(lengthOf(value) ?? wrongType('a string, a list or a map', value)),
  ),
  index: variadic([present], present, (owner, keys, context) =>
    keys.reduce<Result>(
      (item, key) => itemOf(present(item), key, context),
      owner ?? fail('the value is null'),
    ),
  ),
  slice: variadic([present], integer, (value, bounds) => {
    const items = sequence(value);
    const [from = 0, to = items.length, capacity = to] = bounds;
    if (bounds.length > (typeof items === 'string' ? 2 : 3)) fail('too many indexes');
    if (from < 0 || from > to || to > capacity || capacity > items.length) {
      fail('the indexes are out of range');
    }
    return items.slice(from, to);
  }),
  call: () => fail('no value in a template is a function'),

  print: variadic([], whole, sprint),
  println: variadic([], whole, (values) => `${joinWithin(values, ' ', show)}\n`),
  printf: variadic([text], whole, sprintf),
  html: escaper((bytes) => bytes.replace(/["'&<>\0]/g, (char) => HTML.get(char) ?? char)),
  js: escaper(escapeScript),
  urlquery: escaper((bytes) =>
    bytes.replace(/[^\w.~-]/g, (char) => (char === ' ' ? '+' : `%${hexOf(char, 2).toUpperCase()}`)),
  ),
};

/** The part of the Sprig library that templates for secrets use. Each name gets `sprig_` in front. */
import { quote } from '../bytes.js';
import { fail } from '../limits.js';
import { joinWithin, show } from '../printf.js';
import { dictionary, fixed, type Func, type Functions, integer, list } from '../signature.js';
import { optional, text, variadic, whole } from '../signature.js';
import { isList, isTrue, present, type Value } from '../values.js';
import { ENCODINGS } from './encodings.js';
import { replaceAll, spaces, split, STRINGS } from './strings.js';

function indent(count: number, bytes: string): string {
  const margin = spaces(count);
  return margin + replaceAll('\n', `\n${margin}`, bytes);
}

function joinShown(
  values: readonly Value[],
  separator: string,
  wrap = (bytes: string) => bytes,
): string {
  const shown = values.filter((value) => value !== null);
  return joinWithin(shown, separator, (value) => wrap(show(value)));
}

const quoting = (wrap: (bytes: string) => string): Func =>
  variadic([], whole, (values) => joinShown(values, ' ', wrap));

export const SPRIG: Functions = {
  b64enc: ENCODINGS.base64Encode,
  b64dec: ENCODINGS.base64Decode,
  toJson: ENCODINGS.toJSON,
  toPrettyJson: ENCODINGS.toJSONPretty,
  toRawJson: ENCODINGS.toUnescapedJSON,
  fromJson: ENCODINGS.parseJSON,
  upper: STRINGS.toUpper,
  lower: STRINGS.toLower,
  trim: STRINGS.trimSpace,
  trimPrefix: STRINGS.trimPrefix,
  trimSuffix: STRINGS.trimSuffix,
  replace: STRINGS.replaceAll,
  sha256sum: STRINGS.sha256Hex,
  has: STRINGS.contains,

  quote: quoting(quote),
  squote: quoting((bytes) => `'${bytes}'`),
  toString: fixed([whole], show),
  indent: fixed([integer, text], indent),
  nindent: fixed([integer, text], (count, bytes) => `\n${indent(count, bytes)}`),
  contains: fixed([text, text], (part, bytes) => bytes.includes(part)),
  hasPrefix: fixed([text, text], (prefix, bytes) => bytes.startsWith(prefix)),
  hasSuffix: fixed([text, text], (suffix, bytes) => bytes.endsWith(suffix)),
  splitList: fixed([text, text], split),

  default: variadic([present], optional, (fallback, [value = null]) =>
    isTrue(value) ? value : fallback,
  ),
  empty: fixed([optional], (value) => !isTrue(value)),
  coalesce: variadic([], optional, (values) => values.find(isTrue) ?? null),
  ternary: fixed([present, present, optional], (yes, no, test) => (isTrue(test) ? yes : no)),

  list: variadic([], present, (items) => items),
  append: fixed([list, present], (items, item) => [...items, item]),
  first: fixed([list], (items) => items[0] ?? null),
  last: fixed([list], (items) => items.at(-1) ?? null),
  join: fixed([text, whole], (separator, items) =>
    joinShown(isList(items) ? items : [items], separator),
  ),
  sortAlpha: fixed([list], (items) => items.map(show).sort()),
  keys: variadic([], dictionary, (maps) => maps.flatMap((map) => [...map.keys()].sort())),
  hasKey: fixed([dictionary, text], (map, key) => map.has(key)),
  dict: variadic([], present, (items, { budget }) => {
    if (items.length % 2 === 1) fail('expected a value for each key');
    const map = new Map<string, Value>();
    for (let at = 0; at < items.length; at += 2) {
      map.set(text(items[at] ?? null, budget), items[at + 1] ?? null);
    }
    return map;
  }),
};

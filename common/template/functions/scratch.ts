/** `scratch.Set` and its kin: a pad that lasts for one render. */
import { fixed, type Func, type Functions, text, wrongType } from '../signature.js';
import { isDictionary, Missing, present, sortedEntries, Struct, type Value } from '../values.js';

export const SCRATCH = new Struct('scratch', new Map());

function set(overwrite: boolean): Func {
  return fixed([text, present], (key, value, { scratch }) => {
    if (overwrite || !scratch.has(key)) scratch.set(key, value);
    return '';
  });
}

function mapAt(scratch: Map<string, Value>, name: string): Map<string, Value> {
  const found = scratch.get(name) ?? new Map<string, Value>();
  return isDictionary(found) ? (found as Map<string, Value>) : wrongType('a map', found);
}

function mapSet(overwrite: boolean): Func {
  return fixed([text, text, present], (name, key, value, { scratch }) => {
    const map = mapAt(scratch, name);
    if (overwrite || !map.has(key)) map.set(key, value);
    scratch.set(name, map);
    return '';
  });
}

export const METHODS: Functions = {
  Key: fixed([text], (key, { scratch }) => scratch.has(key)),
  Get: fixed(
    [text],
    (key, context) =>
      context.scratch.get(key) ?? new Missing(`scratch has no key ${context.mention(key)}`),
  ),
  Set: set(true),
  SetX: set(false),
  MapSet: mapSet(true),
  MapSetX: mapSet(false),
  MapValues: fixed([text], (name, { scratch }) =>
    sortedEntries(mapAt(scratch, name)).map(([, value]) => value),
  ),
};

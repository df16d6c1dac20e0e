/** Checks a request's fields against `required_`, `denied_` and `allowed_parameters`. */
import { isDeepStrictEqual } from 'node:util';
import {
  isJsonArray,
  isJsonObject,
  type Json,
  type JsonObject,
  member,
} from '../../../../common/json.js';
import { toBoolean, toText } from '../../sdk/fields.js';
import type { Grant } from './grant.js';

export function allowsParameters(grant: Grant, data: JsonObject): boolean {
  const { requiredParameters, deniedParameters: denied, allowedParameters: allowed } = grant;
  // A route reads null as absent.
  if (requiredParameters.some((name) => (member(data, name) ?? null) === null)) return false;
  if (denied.size === 0 && allowed.size === 0) return true;

  return Object.entries(data).every(([given, value]) => {
    if (value === undefined) return true;
    const name = given.toLowerCase();
    const deniedValues = denied.get(name);
    if (denied.has('*') || (deniedValues && isDenied(deniedValues, value))) return false;
    const allowedValues = allowed.get(name);
    return allowedValues ? isAllowed(allowedValues, value) : allowed.size === 0 || allowed.has('*');
  });
}

function isAllowed(listed: readonly Json[], value: Json): boolean {
  const matches = (item: Json): boolean => listed.some((each) => fits(each, item));
  // `app-*` must not let in `app-x,admin`, which a route may read as two items.
  const isListed = (item: Json): boolean =>
    typeof item === 'string' && !listed.includes(item)
      ? item.split(',').every((part) => matches(part.trim()))
      : matches(item);
  if (listed.length === 0 || isListed(value)) return true;
  return isJsonArray(value) && value.length > 0 && value.every(isListed);
}

/**
 * Fields are lenient: `"1"` can be true, `"a,b"` a list, and `"Admin"` the name `admin`. So a value
 * is denied in every spelling that a handler could read as the denied one.
 */
function isDenied(listed: readonly Json[], value: Json): boolean {
  if (listed.length === 0 || listed.some((each) => fits(each, value))) return true;
  if (isJsonArray(value)) return value.some((item) => isDenied(listed, item));
  if (value === null || isJsonObject(value)) return false;
  const text = toText(value);
  const readings = [text, ...text.split(',').map((item) => item.trim())];
  return listed.some((each) => readings.some((reading) => means(reading, each)));
}

function means(text: string, listed: Json): boolean {
  if (typeof listed === 'number') return Number(text) === listed;
  if (typeof listed === 'boolean' || listed === 'true' || listed === 'false') {
    try {
      return toBoolean(text) === toBoolean(listed);
    } catch {
      return false;
    }
  }
  return typeof listed === 'string' && fits(listed.toLowerCase(), text.toLowerCase());
}

/** A string may start or end with `*`. One in the middle is only a star. */
function fits(listed: Json, value: Json): boolean {
  if (typeof listed !== 'string' || typeof value !== 'string') {
    return isDeepStrictEqual(listed, value);
  }
  const [anyStart, anyEnd] = [listed.startsWith('*'), listed.endsWith('*')];
  const core = listed.slice(Number(anyStart), anyEnd ? -1 : undefined);
  if (anyStart) return anyEnd ? value.includes(core) : value.endsWith(core);
  return anyEnd ? value.startsWith(core) : value === core;
}

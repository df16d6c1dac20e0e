/** Work on a secret's value. Keys come from callers, so no object is built by assignment. */
import { isJsonObject, type Json, type JsonObject } from '../../../../../common/json.js';

/** RFC 7386. */
export function mergePatch(target: Json | undefined, patch: JsonObject): JsonObject {
  const merged = new Map(isJsonObject(target) ? Object.entries(target) : []);
  for (const [key, value] of Object.entries(patch)) {
    if (value === null) merged.delete(key);
    else merged.set(key, isJsonObject(value) ? mergePatch(merged.get(key), value) : value);
  }
  return Object.fromEntries(merged);
}

/** The keys alone, with null for each leaf. A depth of zero means all levels. */
export function subkeysOf(data: JsonObject, depth: number): JsonObject {
  return Object.fromEntries(
    Object.entries(data).map(([key, value]) => {
      const isBranch =
        (depth === 0 || depth > 1) && isJsonObject(value) && Object.keys(value).length > 0;
      return [key, isBranch ? subkeysOf(value, Math.max(depth - 1, 0)) : null];
    }),
  );
}

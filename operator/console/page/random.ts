/**
 * Stands in for `node:crypto` in common/json.ts, which needs only a marker that nobody can guess.
 * The browser's own `randomUUID` is missing on plain HTTP.
 */
export function randomUUID(): string {
  return crypto.getRandomValues(new Uint32Array(4)).join('-') + '-';
}

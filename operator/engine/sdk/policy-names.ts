export const DEFAULT_POLICY = 'default';
/** Has no text: it allows everything. */
export const ROOT_POLICY = 'root';
/** Only the engine gives it, to wrapping tokens. */
export const WRAPPING_POLICY = 'response-wrapping';

/** In lower case and in order, each once. */
export function policyNames(given: readonly string[]): string[] {
  return [...new Set(given.map((name) => name.trim().toLowerCase()))]
    .filter((name) => name !== '')
    .sort();
}

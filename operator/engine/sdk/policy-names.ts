export const DEFAULT_POLICY = 'default';

/** In lower case and in order, each once. */
export function policyNames(given: readonly string[]): string[] {
  return [...new Set(given.map((name) => name.trim().toLowerCase()))]
    .filter((name) => name !== '')
    .sort();
}

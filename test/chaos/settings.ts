/** The variables that choose a run. CONTRIBUTING.md describes them. */

function count(name: string, fallback: number): number {
  const text = process.env[name] || String(fallback);
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new Error(`${name} must be a whole number above 0`);
  return Number(text);
}

export const SEED = count('CHAOS_SEED', 1);
/** Multiplies the rounds of faults, and the inputs that are generated. */
export const LENGTH = count('CHAOS_LENGTH', 1);
/** Only stops a hang. */
export const TIMEOUT = Math.min(LENGTH * 600_000, 2 ** 31 - 1);

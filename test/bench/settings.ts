function positive(name: string, fallback: number): number {
  const value = Number(process.env[name] || fallback);
  if (value > 0) return value;
  throw new Error(`${name} must be a number above zero`);
}

export const SECONDS = Math.ceil(positive('BENCH_SECONDS', 5));
export const RUNS = Math.ceil(positive('BENCH_RUNS', 3));
export const WARM_UP_SECONDS = Math.min(SECONDS, 3);
export const SCALE = positive('BENCH_SCALE', 1);

const ONLY = new RegExp(process.env.BENCH_ONLY ?? '', 'i');

/** Whether BENCH_ONLY chooses this, by the name of its section or by its own. */
export const isChosen = (section: string, name = '') => ONLY.test(`${section}: ${name}`);

/** A number of secrets, tokens, rows, pods or resources, at the chosen scale. */
export const scaled = (count: number) => Math.max(Math.round(count * SCALE), 1);

/** Whatever a measurement starts is stopped before the next one, which it would disturb. */
let steps: (() => unknown)[] = [];

export function afterwards(step: () => unknown): void {
  steps.unshift(step);
}

export function stoppedAfterwards<T extends { stop(): unknown }>(thing: T): T {
  afterwards(() => thing.stop());
  return thing;
}

/** Calls may nest, but not overlap. */
export async function tidily<T>(work: () => Promise<T>): Promise<T> {
  const outer = steps;
  steps = [];
  try {
    return await work();
  } finally {
    const own = steps;
    steps = outer;
    for (const step of own) await step();
  }
}

/** What one template may cost. A render shares its process with the app's proxy. */
import { setImmediate } from 'node:timers/promises';

const KIB = 1024;
const MIB = 1024 * KIB;

export const LIMITS = {
  /** Bytes of the template itself. */
  source: 64 * KIB,
  /** Of blocks and parentheses, of calls to templates, and of values inside values. */
  depth: 100,
  /** Actions, commands and turns of a loop. */
  steps: 200_000,
  /** Bytes of output, and of any one value. */
  size: 4 * MIB,
  /** Bytes that all function calls together take in and give back. */
  work: 64 * MIB,
  /** Distinct calls to the engine, and files written. */
  calls: 256,
} as const;

/** Its message may quote the template, and never a value that the template has read. */
export class TemplateError extends Error {
  /** Whether the message says where in the template. */
  constructor(
    message: string,
    readonly located = false,
  ) {
    super(message);
  }
}

export function fail(problem: string): never {
  throw new TemplateError(problem);
}

/** For a function that can multiply its input: call this before building the result. */
export function checkSize(bytes: number): void {
  if (bytes > LIMITS.size) fail(`a value or the output is larger than ${LIMITS.size / MIB} MiB`);
}

export function checkDepth(depth: number): void {
  if (depth > LIMITS.depth) fail(`nested deeper than ${LIMITS.depth} levels`);
}

export class Budget {
  private steps = 0;
  private work = 0;
  private rested = 0;

  /** Now and then, lets the proxy and the probes have a turn. */
  async rest(): Promise<void> {
    const hundredths = Math.floor(100 * (this.steps / LIMITS.steps + this.work / LIMITS.work));
    if (hundredths === this.rested) return;
    this.rested = hundredths;
    await setImmediate();
  }

  step(): void {
    if (++this.steps > LIMITS.steps) fail(`the render takes more than ${LIMITS.steps} steps`);
  }

  spend(bytes: number): void {
    checkSize(bytes);
    this.work += bytes;
    if (this.work > LIMITS.work) fail(`the render handles more than ${LIMITS.work / MIB} MiB`);
  }
}

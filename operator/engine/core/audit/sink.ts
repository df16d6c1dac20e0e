/** Where a device's lines go. */
import type { Head } from './chain.js';

/** Its methods are called one at a time, apart from `interrupt`. */
export interface Sink {
  /** The longest entry that it can carry, in bytes. */
  readonly capacity?: number;
  /** Opens it, unless it is open. Gives the newest entries that were there when it was opened. */
  open(): Promise<readonly Head[]>;
  /** Resolves once the operating system has all of the lines. */
  write(lines: readonly string[]): Promise<void>;
  /** It can be opened again. */
  close(): Promise<void>;
  /** Makes the call that is under way fail, where that can be done. */
  interrupt?(): void;
}

export const discardSink: Sink = {
  open: () => Promise.resolve([]),
  write: () => Promise.resolve(),
  close: () => Promise.resolve(),
};

/** A write's callback gets its error too. With no listener, a closed pipe would end the process. */
const ignore = (): void => undefined;

export const stdoutSink: Sink = {
  ...discardSink,
  write(lines) {
    if (!process.stdout.listeners('error').includes(ignore)) process.stdout.on('error', ignore);
    return written((done) => process.stdout.write(lines.join(''), done));
  },
};

export function written(write: (done: (error?: Error | null) => void) => void): Promise<void> {
  return new Promise((resolve, reject) => write((error) => (error ? reject(error) : resolve())));
}

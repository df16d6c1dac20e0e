import { readFileSync } from 'node:fs';
import { Verifier, type VerifyOptions } from '../../operator/engine/core/audit/verify.js';

export const linesIn = (file: string): string[] =>
  readFileSync(file, 'utf8').split('\n').slice(0, -1);

export const entriesIn = (file: string): any[] => linesIn(file).map((line) => JSON.parse(line));

/** What the verifier finds, each with the number of its line. */
export function problemsIn(lines: readonly string[], options?: VerifyOptions): string[] {
  const verifier = new Verifier(options);
  return lines.flatMap((line, at) => {
    const problem = verifier.check(Buffer.from(line));
    return problem ? [`${at + 1}: ${problem}`] : [];
  });
}

import { messageOf, UsageError } from '../../../common/errors.js';
import { Verifier, type VerifyOptions } from '../../../operator/engine/core/audit/verify.js';
import { linesOf } from './lines.js';

const MAX_SHOWN = 100;

/** A log's text must not steer the terminal of whoever checks it. */
const say = (text: string): void =>
  void process.stdout.write(`${text.replace(/\p{Control}/gu, '?')}\n`);

const isBlank = (line: Buffer): boolean => line.every((byte) => byte === 0x20 || byte === 0x09);

const counted = (count: number, one: string, many: string): string =>
  `${count} ${count === 1 ? one : many}`;

/** Prints each problem with its place, and then the chains. True when there was no problem. */
export async function verifyFiles(
  files: readonly string[],
  options: VerifyOptions,
): Promise<boolean> {
  const verifier = new Verifier(options);
  let problems = 0;
  const report = (problem: string): void => {
    if (++problems <= MAX_SHOWN) say(problem);
  };

  for (const file of files) {
    let number = 0;
    try {
      for await (const line of linesOf(file)) {
        number++;
        const problem = !isBlank(line) && verifier.check(line);
        if (problem) report(`${file}:${number}: ${problem}`);
      }
    } catch (error) {
      throw new UsageError(`cannot read ${file}: ${messageOf(error)}`);
    }
  }
  for (const hash of verifier.unseen) {
    report(`no entry has the hash ${hash}: the log was cut short or rewritten`);
  }
  if (verifier.entries === 0) report('there is no audit entry of Keyturn to verify');
  if (problems > MAX_SHOWN) say(`... and ${problems - MAX_SHOWN} more`);

  const { chains, entries, skipped, lost } = verifier;
  for (const [id, { first, last }] of chains) {
    say(`chain ${id} of ${last.replica}: entries ${first} to ${last.seq}, last hash ${last.hash}`);
  }
  if (skipped > 0) say(`Passed over ${counted(skipped, 'other line', 'other lines')}.`);
  if (lost > 0) say(`The device failed to record up to ${counted(lost, 'entry', 'entries')}.`);
  const verdict = problems > 0 ? `FAILED: ${counted(problems, 'problem', 'problems')} in` : 'OK:';
  say(`${verdict} ${counted(entries, 'entry', 'entries')}`);
  return problems === 0;
}

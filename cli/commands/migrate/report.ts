/** What a migration did, and what it could not. Holds names and causes, and never a value. */
import type { Outcome } from './task.js';

export class Report {
  private readonly counts = { copied: 0, present: 0, partial: 0, failed: 0 };
  private readonly problems: string[] = [];

  constructor(
    private readonly dryRun: boolean,
    private readonly print: (line: string) => void,
  ) {}

  get isComplete(): boolean {
    return this.problems.length === 0;
  }

  add(name: string, { copied, gaps = [] }: Outcome): void {
    this.counts[gaps.length > 0 ? 'partial' : copied ? 'copied' : 'present']++;
    if (copied) this.print(printable(`${this.dryRun ? 'would copy' : 'copied'} ${name}`));
    for (const gap of gaps) this.problems.push(printable(`${name}: ${gap}`));
  }

  fail(name: string, cause: string): void {
    this.counts.failed++;
    // Vault words an error as a list.
    const plain = cause.replace(/\d+ errors? occurred:\s+\*/, '').replace(/\s+/g, ' ');
    this.problems.push(printable(`${name}: ${plain.trim()}`));
  }

  totals(): string {
    const { copied, present, partial, failed } = this.counts;
    const verb = this.dryRun ? 'to copy' : 'copied';
    return `${copied} ${verb}, ${present} already there, ${partial} in part, ${failed} not copied`;
  }

  finish(): void {
    if (!this.isComplete) this.print('\nNot copied, or not in full:');
    for (const problem of this.problems.sort()) this.print(`  ${problem}`);
    this.print(
      `\n${this.totals()}.${this.dryRun ? ' This was a dry run: nothing was written.' : ''}`,
    );
  }
}

/** A name in the source must not be able to forge a line, or to steer the terminal. */
function printable(text: string): string {
  return text.replace(/[\p{Cc}\p{Cf}]/gu, (found) => encodeURIComponent(found));
}

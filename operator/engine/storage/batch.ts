/** Which proposals can share one commit. */
import type { JsonObject } from '../../../common/json.js';
import { HEAD_KEY } from './head.js';
import { inRange } from './keys.js';
import { type Condition, MAX_OPERATIONS, type Write } from './store.js';
import { MAX_COMMIT_BYTES } from './table.js';

/** What one transaction wants to commit. */
export interface Proposal {
  readonly conditions: readonly Condition[];
  readonly writes: readonly Write[];
  readonly events: readonly JsonObject[];
  readonly bytes: number;
}

/** Each commit adds one condition and one write of its own. */
const ROOM = MAX_OPERATIONS - 1;

/**
 * Proposals that commit together as if one after another. None of them reads or writes what an
 * earlier one writes, since the store checks all conditions before it makes any write.
 */
export class Batch<P extends Proposal> {
  readonly members: P[] = [];
  readonly conditions: Condition[] = [];
  readonly writes: Write[] = [];
  private readonly checked = new Map<string, number>();
  /** Each member has, in effect, written `head` too. */
  private readonly written = new Set([HEAD_KEY]);
  private bytes = 0;

  /** The first proposal is always taken. */
  add(proposal: P): boolean {
    // Most proposals read the same token, policy and mount table.
    const fresh = proposal.conditions.filter(
      (condition) =>
        !('key' in condition) || this.checked.get(condition.key) !== condition.revision,
    );
    if (this.members.length > 0 && !(this.fits(proposal, fresh) && this.isApart(proposal))) {
      return false;
    }
    this.members.push(proposal);
    this.bytes += proposal.bytes;
    for (const condition of fresh) {
      this.conditions.push(condition);
      if ('key' in condition) this.checked.set(condition.key, condition.revision);
    }
    for (const write of proposal.writes) {
      this.writes.push(write);
      this.written.add(write.key);
    }
    return true;
  }

  private fits(proposal: P, fresh: readonly Condition[]): boolean {
    return (
      this.conditions.length + fresh.length <= ROOM &&
      this.writes.length + proposal.writes.length <= ROOM &&
      this.bytes + proposal.bytes <= MAX_COMMIT_BYTES
    );
  }

  private isApart({ conditions, writes }: P): boolean {
    const isWritten = (condition: Condition): boolean =>
      'key' in condition
        ? this.written.has(condition.key)
        : [...this.written].some((key) => inRange(condition.range, key));
    return !conditions.some(isWritten) && !writes.some(({ key }) => this.written.has(key));
  }
}

/** Follows the chains through lines of a log. It remembers one entry of each chain, and no more. */
import { CHAIN_FORMAT, entryTimeOf, type Head, isIntact, type Link, linkOf } from './chain.js';

export interface VerifyOptions {
  /** The log's oldest part is gone, so a chain that began before its first line may start midway. */
  readonly partial?: boolean;
  /** Lines that are not audit entries are passed over. */
  readonly mixed?: boolean;
  /** The hashes of entries that must be there. */
  readonly expect?: readonly string[];
}

export interface ChainSummary {
  readonly first: number;
  readonly last: Link;
}

export class Verifier {
  readonly chains = new Map<string, ChainSummary>();
  entries = 0;
  skipped = 0;
  /** Entries that a device says it failed to record. */
  lost = 0;
  /** The expected hashes that no line has had yet. */
  readonly unseen: Set<string>;

  private firstTime: number | undefined;
  /** Chains whose latest line was edited, so that its hash proves nothing about the next. */
  private readonly edited = new Set<string>();

  constructor(private readonly options: VerifyOptions = {}) {
    this.unseen = new Set(options.expect);
  }

  /** Takes the next line, without its ending, and says what is wrong there. */
  check(line: Buffer): string | undefined {
    const link = linkOf(line);
    if (!link) return this.checkStranger(line);
    this.entries++;
    this.firstTime ??= entryTimeOf(line);
    if (link.v > CHAIN_FORMAT) return 'the line was edited, or needs a later version of Keyturn';

    const chain = this.chains.get(link.id);
    const isWhole = isIntact(line);
    const problem = isWhole ? this.checkPlace(link, chain?.last) : 'the line was edited';
    if (isWhole) {
      this.unseen.delete(link.hash);
      this.lost += link.lost ?? 0;
    }
    // An edited line's number counts only where it fits, or all that follows would seem misplaced.
    const before = chain?.last.seq ?? 0;
    if (isWhole ? link.seq > before : link.seq === before + 1) {
      this.chains.set(link.id, { first: chain?.first ?? link.seq, last: link });
      if (isWhole) this.edited.delete(link.id);
      else this.edited.add(link.id);
    }
    return problem;
  }

  private checkStranger(line: Buffer): string | undefined {
    if (/"type"\s*:\s*"re(quest|sponse)"/.test(line.toString('latin1'))) {
      return 'the entry does not end in its link: it was cut short, reformatted or added';
    }
    if (!this.options.mixed) {
      return 'the line is not an audit entry. If the log has other output too, use --mixed';
    }
    this.skipped++;
    return undefined;
  }

  private checkPlace(link: Link, last: Link | undefined): string | undefined {
    const { id, seq } = link;
    if (last && seq <= last.seq) {
      return `entry ${seq} of chain ${id} comes after entry ${last.seq}: it was moved or repeated`;
    }
    if (seq === 1) return link.after?.map((head) => this.checkReached(head)).find(Boolean);
    return this.checkReached({ id, seq: seq - 1, hash: link.prev ?? '' });
  }

  /** A replica that shares the file may have gone on since another saw this head of its chain. */
  private checkReached({ id, seq, hash }: Head): string | undefined {
    const last = this.chains.get(id)?.last;
    if (last && last.seq >= seq) {
      if (last.seq > seq || last.hash === hash || this.edited.has(id)) return undefined;
      return `entry ${seq} of chain ${id}, before this line, was replaced`;
    }
    const beganEarlier = !last && parseInt(id) <= (this.firstTime ?? Infinity);
    if (beganEarlier && this.options.partial) return undefined;
    const from = (last?.seq ?? 0) + 1;
    const what = from === seq ? `entry ${seq}` : `entries ${from} to ${seq}`;
    const hint = beganEarlier
      ? '. Give the older files first, or use --partial if they are gone'
      : '';
    return `${what} of chain ${id} should come before this line: removed or moved${hint}`;
  }
}

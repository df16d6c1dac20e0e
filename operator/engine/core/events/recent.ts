/** The latest events, in memory, so that most subscribers resume without asking storage. */
import type { ApiEvent } from '../../../../common/api/types.js';

const MAX_BYTES = 8 * 2 ** 20;
/** What an event takes beside its paths, and a namespace beside its events. */
const BYTES_PER_EVENT = 700;
const BYTES_PER_NAMESPACE = 200;

interface Kept {
  readonly event: ApiEvent;
  readonly revision: number;
  /** Orders the events of one commit. */
  readonly number: number;
}

interface Shelf {
  kept: Kept[];
  bytes: number;
  /** Events before this revision were dropped. Zero when none was. */
  wholeFrom: number;
}

function sizeOf({ event: { data } }: Kept): number {
  let bytes = BYTES_PER_EVENT + data.namespace.length;
  for (const text of Object.values(data.event.metadata)) bytes += text.length;
  return bytes;
}

/** When it is full, the namespace with the most gives way, so a busy store evicts no quiet one. */
export class RecentEvents {
  private readonly shelves = new Map<string, Shelf>();
  private bytes = 0;
  private added = 0;

  /** It must be given every event from the revision `start` on, in order. */
  constructor(
    public start: number,
    private readonly maxBytes = MAX_BYTES,
  ) {}

  add(event: ApiEvent): void {
    const kept = { event, revision: Number(event.revision), number: this.added++ };
    if (kept.revision < this.start) return;
    const shelf = this.shelfOf(event.data.namespace);
    shelf.kept.push(kept);
    this.count(shelf, sizeOf(kept));
    this.trim(kept.revision);
  }

  /** Takes over one that has all the events from its own start up to this one's. */
  prepend(older: RecentEvents): void {
    for (const [namespace, { kept, bytes, wholeFrom }] of older.shelves) {
      const shelf = this.shelfOf(namespace);
      if (shelf.wholeFrom > 0) continue;
      shelf.kept = kept.concat(shelf.kept);
      shelf.wholeFrom = wholeFrom;
      this.count(shelf, bytes);
    }
    const newest = this.start - 1;
    this.start = older.start;
    this.trim(newest);
  }

  /**
   * The wanted events of the end of a span, for as far back as none is missing. The answer's `from`
   * says how far that is.
   */
  find(
    span: { readonly from: number; readonly through: number },
    isAskedFor: (namespace: string) => boolean,
    isWanted: (event: ApiEvent) => boolean,
  ): { from: number; events: ApiEvent[] } {
    const shelves: Shelf[] = [];
    let from = Math.max(span.from, this.start);
    for (const [namespace, shelf] of this.shelves) {
      if (!isAskedFor(namespace)) continue;
      shelves.push(shelf);
      from = Math.max(from, shelf.wholeFrom);
    }
    const isDue = ({ revision, event }: Kept): boolean =>
      revision >= from && revision <= span.through && isWanted(event);
    const events = shelves
      .flatMap(({ kept }) => kept.filter(isDue))
      .sort((a, b) => a.revision - b.revision || a.number - b.number)
      .map(({ event }) => event);
    return { from: Math.min(from, span.through + 1), events };
  }

  private shelfOf(namespace: string): Shelf {
    let shelf = this.shelves.get(namespace);
    if (!shelf) {
      this.shelves.set(namespace, (shelf = { kept: [], bytes: 0, wholeFrom: 0 }));
      this.bytes += BYTES_PER_NAMESPACE + namespace.length;
    }
    return shelf;
  }

  private count(shelf: Shelf, bytes: number): void {
    shelf.bytes += bytes;
    this.bytes += bytes;
  }

  private trim(newest: number): void {
    while (this.bytes > this.maxBytes) {
      const largest = [...this.shelves.values()].reduce((a, b) => (b.bytes > a.bytes ? b : a));
      // With thousands of namespaces, each search would free next to nothing.
      if (largest.bytes < this.maxBytes / 4096) {
        this.startAfter(newest);
        return;
      }
      for (const kept of largest.kept.splice(0, Math.ceil(largest.kept.length / 4))) {
        this.count(largest, -sizeOf(kept));
        largest.wholeFrom = kept.revision + 1;
      }
    }
  }

  private startAfter(revision: number): void {
    for (const { kept, wholeFrom } of this.shelves.values()) {
      revision = Math.max(revision, wholeFrom - 1, kept.at(-1)?.revision ?? 0);
    }
    this.shelves.clear();
    this.bytes = 0;
    this.start = revision + 1;
  }
}

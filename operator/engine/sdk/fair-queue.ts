/** A bounded queue in which sources take turns, so that a flood from one does not shut out the rest. */
import { ApiError } from '../../../common/api/error.js';
import type { Namespace } from './context.js';

/** The team of the callers that have no token. No namespace has this name. */
export const STRANGERS = '/';

/** The store that a namespace is or lies in. More stores, or namespaces in one, earn no more turns. */
export function storeOf({ path }: Pick<Namespace, 'path'>): [team: string, store: string] {
  const [team = '', store = ''] = path.split('/', 2);
  return [team, store];
}

interface Waiter {
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

/** The waiters of one source, and of the sources within it. */
class Line {
  size = 0;
  private readonly waiters: Waiter[] = [];
  /** In the order of their turns. None is empty. */
  private readonly parts = new Map<string, Line>();

  add([name, ...rest]: readonly string[], waiter: Waiter): void {
    this.size++;
    if (name === undefined) {
      this.waiters.push(waiter);
      return;
    }
    const part = this.parts.get(name) ?? new Line();
    this.parts.set(name, part);
    part.add(rest, waiter);
  }

  /** Moves a source behind the others, at each level. */
  defer([name, ...rest]: readonly string[]): void {
    const part = name !== undefined && this.parts.get(name);
    if (!part) return;
    this.requeue(name, part);
    part.defer(rest);
  }

  takeNext(): Waiter | undefined {
    this.size--;
    const [first] = this.parts;
    if (!first) return this.waiters.shift();
    const waiter = first[1].takeNext();
    this.requeue(...first);
    return waiter;
  }

  /** The newest of the longest line. Among equals, that of the newcomer, whose source is given. */
  takeSurplus([own, ...rest]: readonly string[]): Waiter | undefined {
    this.size--;
    let longest: [string, Line] | undefined;
    for (const entry of this.parts) {
      const lead = entry[1].size - (longest?.[1].size ?? 0);
      if (lead > 0 || (lead === 0 && entry[0] === own)) longest = entry;
    }
    if (!longest) return this.waiters.pop();
    const [name, part] = longest;
    const waiter = part.takeSurplus(name === own ? rest : []);
    if (part.size === 0) this.parts.delete(name);
    return waiter;
  }

  private requeue(name: string, part: Line): void {
    this.parts.delete(name);
    if (part.size > 0) this.parts.set(name, part);
  }
}

export class FairQueue {
  private readonly line = new Line();
  private running = 0;

  /** `what` completes the refusal "too many …". */
  constructor(
    private readonly atOnce: number,
    private readonly room: number,
    private readonly what: string,
  ) {}

  /**
   * A source is a path, such as a team, its store and a caller there. Turns are shared equally at
   * each level. No source may be the beginning of another.
   */
  async run<T>(source: readonly string[], work: () => Promise<T>): Promise<T> {
    if (this.running < this.atOnce) this.running++;
    else await new Promise<void>((resolve, reject) => this.join(source, { resolve, reject }));
    try {
      return await work();
    } finally {
      // Whoever came while this ran goes before its source's next.
      this.line.defer(source);
      if (this.line.size > 0) this.line.takeNext()?.resolve();
      else this.running--;
    }
  }

  private join(source: readonly string[], waiter: Waiter): void {
    this.line.add(source, waiter);
    if (this.line.size <= this.room) return;
    this.line.takeSurplus(source)?.reject(new ApiError(429, `too many ${this.what}: try again`));
  }
}

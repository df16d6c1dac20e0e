/** A bounded queue in which sources take turns, so that a flood from one does not shut out the rest. */
import { ApiError } from '../../../common/api/error.js';
import type { Namespace } from './context.js';

/** The store that a namespace is or lies in. More stores, or namespaces in one, earn no more turns. */
export function storeOf({ path }: Pick<Namespace, 'path'>): [team: string, store: string] {
  const [team = '', store = ''] = path.split('/', 2);
  return [team, store];
}

interface Waiter {
  readonly resolve: () => void;
  readonly reject: (error: Error) => void;
}

export class FairQueue {
  /** In the order of their turns. No line is empty. */
  private readonly lines = new Map<string, Waiter[]>();
  private running = 0;
  private waiting = 0;

  constructor(
    private readonly atOnce: number,
    private readonly room: number,
  ) {}

  async run<T>(source: string, work: () => Promise<T>): Promise<T> {
    if (this.running < this.atOnce) this.running++;
    else await new Promise<void>((resolve, reject) => this.join(source, { resolve, reject }));
    try {
      return await work();
    } finally {
      this.handOn();
    }
  }

  /** When there is no room, the newest of the longest line gives way. */
  private join(source: string, waiter: Waiter): void {
    const own = this.lines.get(source) ?? [];
    own.push(waiter);
    this.lines.set(source, own);
    if (this.waiting < this.room) {
      this.waiting++;
      return;
    }

    let longest = own;
    for (const line of this.lines.values()) if (line.length > longest.length) longest = line;
    longest.pop()?.reject(new ApiError(429, 'too many passwords wait to be checked: try again'));
    if (own.length === 0) this.lines.delete(source);
  }

  private handOn(): void {
    const [first] = this.lines;
    if (!first) {
      this.running--;
      return;
    }
    const [source, line] = first;
    this.lines.delete(source);
    line.shift()?.resolve();
    this.waiting--;
    if (line.length > 0) this.lines.set(source, line);
  }
}

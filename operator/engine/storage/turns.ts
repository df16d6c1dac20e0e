/** First-come queues, one for each key that somebody holds. */
export class Turns {
  private readonly queues = new Map<string, (() => void)[]>();

  isTaken(key: string): boolean {
    return this.queues.has(key);
  }

  /** Resolves, when it is the caller's turn, with the function that ends it. */
  async take(key: string): Promise<() => void> {
    const queue = this.queues.get(key) ?? [];
    if (this.isTaken(key)) await new Promise<void>((resolve) => queue.push(resolve));
    else this.queues.set(key, queue);
    return () => {
      const next = queue.shift();
      if (next) next();
      else this.queues.delete(key);
    };
  }

  async run<T>(key: string, work: () => T | Promise<T>): Promise<T> {
    const endTurn = await this.take(key);
    try {
      return await work();
    } finally {
      endTurn();
    }
  }
}

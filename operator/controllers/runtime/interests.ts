import type { ObjectKey } from '../../cluster/port.js';

/** Which resources looked at which topics in their last reconcile. */
export class Interests {
  private readonly keysByTopic = new Map<string, Set<string>>();
  private readonly topicsByKey = new Map<string, Set<string>>();

  add(key: string, topic: string): void {
    this.keysByTopic.set(topic, (this.keysByTopic.get(topic) ?? new Set<string>()).add(key));
    this.topicsByKey.set(key, (this.topicsByKey.get(key) ?? new Set<string>()).add(topic));
  }

  forget(key: string): void {
    for (const topic of this.topicsByKey.get(key) ?? []) {
      const keys = this.keysByTopic.get(topic);
      keys?.delete(key);
      if (keys?.size === 0) this.keysByTopic.delete(topic);
    }
    this.topicsByKey.delete(key);
  }

  /** A topic is a path. Those who follow anything above it are interested too. */
  keysFor(topic: string): string[] {
    const segments = topic.split('/');
    return segments.flatMap((_, index) => [
      ...(this.keysByTopic.get(segments.slice(0, index + 1).join('/')) ?? []),
    ]);
  }
}

/** Also a resource's key in its queue. */
export function objectTopic(kind: string, { namespace, name }: ObjectKey): string {
  return `${kind}/${namespace}/${name}`;
}

export function engineTopic(engineNamespace: string, subject: string): string {
  return `engine/${engineNamespace}${subject}`;
}

/** Reads of single keys at one revision, which is what misses of the cache are, share one call. */
import type { IKeyValue, ITxnResponse } from 'etcd3';
import type { Members } from './members.js';
import { readFromAny } from './read.js';

/** Values can be large, so this stays well under what etcd allows. */
const KEYS_PER_CALL = 48;

interface Gathering {
  /** Each with its place in the answer. */
  readonly keys: Map<string, number>;
  readonly answer: Promise<ITxnResponse>;
}

export class Gatherer {
  /** The calls that still take keys, by revision. */
  private readonly open = new Map<number, Gathering>();

  constructor(private readonly members: Members) {}

  /** The result's `revision` is the store's own, at the time of the read. */
  async get(key: string, revision: number): Promise<{ kv?: IKeyValue; revision: number }> {
    const { keys, answer } = this.open.get(revision) ?? this.begin(revision);
    const place = keys.get(key) ?? keys.size;
    keys.set(key, place);
    if (keys.size === KEYS_PER_CALL) this.open.delete(revision);
    const { header, responses } = await answer;
    const found = responses[place]?.response_range;
    // Taking it for absent could hide a revocation.
    if (!found) throw new Error('etcd left a key out of its answer');
    return { kv: found.kvs[0], revision: Number(header.revision) };
  }

  private begin(revision: number): Gathering {
    const keys = new Map<string, number>();
    const answer = new Promise(setImmediate).then(() => {
      if (this.open.get(revision)?.keys === keys) this.open.delete(revision);
      return readAll(this.members, [...keys.keys()], revision);
    });
    this.open.set(revision, { keys, answer });
    return { keys, answer };
  }
}

function readAll(
  members: Members,
  keys: readonly string[],
  revision: number,
): Promise<ITxnResponse> {
  const success = keys.map((key) => ({ request_range: { key: Buffer.from(key), revision } }));
  return readFromAny(members, (member, deadline) => member.txn({ success }, deadline));
}

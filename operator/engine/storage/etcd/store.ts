import {
  CompareResult,
  CompareTarget,
  type ICompare,
  type IKeyValue,
  type IRequestOp,
} from 'etcd3';
import { messageOf } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { boundsOf, type KeyRange } from '../keys.js';
import {
  type Change,
  type Condition,
  type Entry,
  type RangeOptions,
  type ReadOptions,
  type Space,
  type Store,
  StoreError,
  type Watch,
  type Write,
} from '../store.js';
import { Gatherer } from './gather.js';
import { type EtcdOptions, Members } from './members.js';
import { readFromAny } from './read.js';
import { watchMember } from './watch.js';

const { Equal, Less } = CompareResult;
const { Mod } = CompareTarget;

const COMMIT_TIMEOUT = 5000;
const STATUS_TIMEOUT = 2000;
const EMPTY = Buffer.alloc(0);

const OUT_OF_SPACE = /database space exceeded/;
const NEVER_PROPOSED =
  /request is too large|too many operations|too many requests|duplicate key|permission denied|larger than max/;

export class EtcdStore implements Store {
  readonly type = 'etcd';
  private readonly members: Members;
  private readonly gatherer: Gatherer;
  /** Ends in a slash, so that the prefixes `a` and `ab` share no key. */
  private readonly base: string;
  private readonly quota: number;

  constructor(options: EtcdOptions, logger: Logger) {
    this.members = new Members(options, logger);
    this.gatherer = new Gatherer(this.members);
    this.base = options.prefix.endsWith('/') ? options.prefix : `${options.prefix}/`;
    this.quota = options.quota ?? Infinity;
  }

  async get(key: string, options?: ReadOptions): Promise<{ entry?: Entry; revision: number }> {
    if (options?.revision) {
      const { kv, revision } = await this.gatherer.get(this.base + key, options.revision);
      return { entry: kv && this.entryOf(kv), revision };
    }
    if (options?.keysOnly) {
      const { kvs, header } = await readFromAny(this.members, (member, deadline) =>
        member.direct.revisions(this.bytes(key), deadline),
      );
      const entry = kvs[0] && { key, value: EMPTY, revision: kvs[0].revision };
      return { entry, revision: header.revision };
    }
    const { kvs, header } = await readFromAny(this.members, (member, deadline) =>
      member.range({ key: this.bytes(key) }, deadline),
    );
    return { entry: kvs[0] && this.entryOf(kvs[0]), revision: Number(header.revision) };
  }

  async range(range: KeyRange, { limit, keysOnly, revision }: RangeOptions): Promise<Entry[]> {
    const { start, end } = boundsOf(range, this.base);
    const request = { key: start, range_end: end, limit, keys_only: keysOnly, revision };
    const { kvs } = await readFromAny(this.members, (member, deadline) =>
      member.range(request, deadline),
    );
    return kvs.map((kv) => this.entryOf(kv));
  }

  async commit(
    conditions: readonly Condition[],
    writes: readonly Write[],
  ): Promise<number | undefined> {
    const member = this.members.current();
    const request = {
      compare: conditions.map((condition) => this.compareFor(condition)),
      success: writes.map((write) => this.operationFor(write)),
    };
    try {
      const answer = await member.direct.commit(request, Date.now() + COMMIT_TIMEOUT);
      return answer.succeeded ? answer.header.revision : undefined;
    } catch (error) {
      const cause = messageOf(error);
      if (OUT_OF_SPACE.test(cause)) {
        throw new StoreError('full', 'etcd has reached its storage quota and refuses writes');
      }
      if (NEVER_PROPOSED.test(cause)) {
        throw new StoreError('unavailable', `etcd refused the write: ${cause}`);
      }
      this.members.failed(member, error);
      throw new StoreError('uncertain', `etcd did not answer: ${cause}`);
    }
  }

  watch(range: KeyRange, fromRevision: number, onChanges: (changes: Change[]) => void): Watch {
    return watchMember(this.members.current(), { base: this.base, range, fromRevision }, onChanges);
  }

  /** A failure says nothing against the member: it may only refuse this client its status. */
  async space(): Promise<Space> {
    const status = await this.members.current().direct.status(Date.now() + STATUS_TIMEOUT);
    const { dbSize, dbSizeInUse = dbSize, dbSizeQuota = 0, errors } = status;
    return {
      fileBytes: dbSize,
      usedBytes: dbSizeInUse,
      quota: Math.min(dbSizeQuota > 0 ? dbSizeQuota : Infinity, this.quota),
      hasAlarm: errors.some((error) => error.includes('NOSPACE')),
    };
  }

  close(): Promise<void> {
    this.members.close();
    return Promise.resolve();
  }

  private bytes(key: string): Buffer {
    return Buffer.from(this.base + key);
  }

  private entryOf({ key, value, mod_revision }: IKeyValue): Entry {
    return {
      key: key.toString().slice(this.base.length),
      value,
      revision: Number(mod_revision),
    };
  }

  private compareFor(condition: Condition): ICompare {
    if ('key' in condition) {
      const key = this.bytes(condition.key);
      return { target: Mod, result: Equal, key, mod_revision: condition.revision };
    }
    const { start, end } = boundsOf(condition.range, this.base);
    const bound = condition.noNewerThan + 1;
    return { target: Mod, result: Less, key: start, range_end: end, mod_revision: bound };
  }

  private operationFor({ key, value }: Write): IRequestOp {
    return value
      ? { request_put: { key: this.bytes(key), value } }
      : { request_delete_range: { key: this.bytes(key) } };
  }
}

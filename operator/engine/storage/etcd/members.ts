/** Connections to etcd's members. Calls stay with one member until it fails. */
import { messageOf } from '../../../../common/errors.js';
import type { Logger } from '../../../../common/logger.js';
import { StoreError } from '../store.js';
import { type EtcdTls, Member } from './member.js';

export type { EtcdTls };

export interface EtcdOptions {
  readonly endpoints: readonly string[];
  readonly prefix: string;
  /** In bytes, for an etcd that does not tell its own. The smaller of the two counts. */
  readonly quota?: number;
  /** A function is asked again for each new connection, so that certificates can be renewed. */
  readonly tls?: EtcdTls | (() => EtcdTls);
}

export class Members {
  private position: number;
  private preferred: Member | undefined;
  /** More than one while a slow member and its successor race. */
  private readonly open = new Set<Member>();
  /** The reads that have asked a second member, and still wait. */
  private readonly racing = new Set<object>();
  private lastWarning = 0;
  private closed = false;

  constructor(
    private readonly options: EtcdOptions,
    private readonly logger: Logger,
  ) {
    // Replicas spread over the members.
    this.position = Math.floor(Math.random() * options.endpoints.length);
  }

  current(): Member {
    if (this.closed) throw new StoreError('unavailable', 'the store is closed');
    if (!this.preferred) {
      const { endpoints, tls } = this.options;
      const endpoint = endpoints[this.position++ % endpoints.length] ?? '';
      this.preferred = new Member(endpoint, typeof tls === 'function' ? tls : () => tls);
      this.open.add(this.preferred);
    }
    return this.preferred;
  }

  /**
   * New calls go to the next member, but this one may still answer first. Hanging up on whoever is
   * slow would never end on a machine so busy that all of them are.
   */
  doubt(member: Member, read: object): void {
    this.racing.add(read);
    if (this.preferred === member) this.preferred = undefined;
  }

  /** Only a read that is in a race decides it: a member can answer on one connection alone. */
  answered(member: Member, read: object): void {
    if (!this.open.has(member) || (this.racing.size > 0 && !this.racing.has(read))) return;
    this.preferred = member;
    for (const other of this.open) if (other !== member) this.drop(other);
  }

  ended(read: object): void {
    this.racing.delete(read);
  }

  failed(member: Member, error: unknown): void {
    if (this.open.has(member) && Date.now() - this.lastWarning > 1000) {
      this.lastWarning = Date.now();
      this.logger.warn({ endpoint: member.endpoint, cause: messageOf(error) }, 'etcd call failed');
    }
    this.drop(member);
  }

  close(): void {
    this.closed = true;
    for (const member of this.open) this.drop(member);
  }

  private drop(member: Member): void {
    if (!this.open.delete(member)) return;
    if (this.preferred === member) this.preferred = undefined;
    member.drop();
  }
}

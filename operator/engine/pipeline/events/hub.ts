/** Hands each commit's events to this replica's subscribers, in order, as their policies allow. */
import type { ApiEvent, Subscription } from '../../../../common/api/types.js';
import { SECOND } from '../../../../common/duration.js';
import { cannotResume, eventsIn } from '../../core/events/log.js';
import { scopeOf } from '../../core/scope.js';
import { HEAD_KEY } from '../../storage/head.js';
import { type Change, StoreError } from '../../storage/store.js';
import { Turns } from '../../storage/turns.js';
import { asApiError } from '../envelope.js';
import type { Services } from '../services.js';
import { Replays } from './replays.js';
import { asksFor, hears, type Permit, permitFor, type StreamRequest } from './subscriber.js';

interface Subscriber {
  readonly request: StreamRequest;
  readonly report: (reason: string) => void;
  deliver: (event: ApiEvent) => void;
  permit: Permit;
  /** The storage keys that the permit rests on. */
  keys: readonly string[];
}

const HEARTBEAT = 2 * SECOND;

export class EventHub {
  private readonly subscribers = new Set<Subscriber>();
  private readonly dependents = new Map<string, Set<Subscriber>>();
  /** Steps run one at a time, so no event overtakes the revocation that was committed before it. */
  private readonly steps = new Turns();
  /** The newest commit whose events were handed out. */
  private position: number;
  private readonly heartbeat = setInterval(() => this.checkAll(), HEARTBEAT);
  private readonly replays: Replays;
  private closed = false;

  constructor(private readonly services: Services) {
    const { follower } = services.database;
    this.position = follower.headRevision;
    this.replays = new Replays(services.database, services.signal);
    follower.on('changes', (changes) => this.enqueue(() => this.dispatch(changes)));
    follower.on('gap', () => {
      const { headRevision } = follower;
      this.enqueue(() => {
        this.position = headRevision;
        this.replays.forget();
        this.endAll('events were lost');
      });
    });
  }

  close(): void {
    this.closed = true;
    clearInterval(this.heartbeat);
    this.endAll('the engine was sealed or stopped');
  }

  /** The request has passed `checkStreamRequest`. */
  async subscribe(
    request: StreamRequest,
    onEvent: (event: ApiEvent) => void,
  ): Promise<Subscription> {
    const { database, callers, clock } = this.services;
    // The reads that may be slow happen here, where no other subscriber waits for them.
    const permit = await database.transact((transaction) =>
      permitFor(scopeOf(transaction, clock()), callers, request),
    );
    const from = request.fromRevision;
    if (from !== undefined && from > database.follower.revision + 1) {
      throw cannotResume(from, 'storage has not reached it');
    }

    const held: ApiEvent[] = [];
    let report: (reason: string) => void = () => undefined;
    const closed = new Promise<string>((resolve) => (report = resolve));
    const deliver = (event: ApiEvent): void => void held.push(event);
    const subscriber: Subscriber = { request, permit, keys: [], report, deliver };
    try {
      const through = await this.steps.run('step', async () => {
        if (this.closed) throw new StoreError('unavailable', 'the engine was sealed');
        this.subscribers.add(subscriber);
        this.replays.recordAfter(this.position);
        await this.renewPermit(subscriber);
        return this.position;
      });
      const isWanted = (event: ApiEvent): boolean => hears(request, subscriber.permit, event);
      const isAskedFor = (path: string): boolean => asksFor(request, permit, path);
      const { namespace } = permit;
      const past =
        from === undefined
          ? []
          : await this.replays.find({ from, through, namespace, isAskedFor, isWanted });
      subscriber.deliver = (event) => {
        if (Number(event.revision) >= (from ?? 0)) onEvent(event);
      };
      for (const event of [...past, ...held.splice(0)]) this.offer(subscriber, event);
    } catch (error) {
      this.end(subscriber, 'refused');
      throw error;
    }
    return { closed, close: () => this.end(subscriber, 'closed by the subscriber') };
  }

  private async dispatch(changes: readonly Change[]): Promise<void> {
    this.position = changes.findLast(({ key }) => key === HEAD_KEY)?.revision ?? this.position;
    if (this.subscribers.size === 0 && !this.replays.isRecording) return;
    const stale = new Set(changes.flatMap(({ key }) => [...(this.dependents.get(key) ?? [])]));
    await this.recheck(stale);
    for (const event of eventsIn(this.services.database, changes)) {
      this.replays.record(event);
      for (const subscriber of this.subscribers) this.offer(subscriber, event);
    }
  }

  private offer(subscriber: Subscriber, event: ApiEvent): void {
    if (!this.subscribers.has(subscriber)) return;
    try {
      if (hears(subscriber.request, subscriber.permit, event)) subscriber.deliver(event);
    } catch (error) {
      this.end(subscriber, asApiError(error, this.services.logger).message);
    }
  }

  /** Ends the streams of these, and of any whose token has expired, unless they may go on. */
  private async recheck(stale: Set<Subscriber>): Promise<void> {
    const now = this.services.clock();
    for (const subscriber of this.subscribers) {
      if (subscriber.permit.expiresAt <= now) stale.add(subscriber);
    }
    await Promise.all(
      Array.from(stale, (subscriber) =>
        this.renewPermit(subscriber).catch((error: unknown) => {
          const { status, message } = asApiError(error, this.services.logger);
          this.end(subscriber, status === 403 ? 'permission denied' : message);
        }),
      ),
    );
  }

  private async renewPermit(subscriber: Subscriber): Promise<void> {
    const { database, callers, clock } = this.services;
    const transaction = database.begin();
    subscriber.permit = await permitFor(scopeOf(transaction, clock()), callers, subscriber.request);
    if (this.subscribers.has(subscriber)) this.restOn(subscriber, transaction.keysRead);
  }

  private restOn(subscriber: Subscriber, keys: readonly string[]): void {
    for (const key of subscriber.keys) {
      const others = this.dependents.get(key);
      others?.delete(subscriber);
      if (others?.size === 0) this.dependents.delete(key);
    }
    subscriber.keys = keys;
    for (const key of keys) {
      this.dependents.set(key, (this.dependents.get(key) ?? new Set<Subscriber>()).add(subscriber));
    }
  }

  /** A replica that is cut off hears nothing, so its subscribers must go to another. */
  private checkAll(): void {
    if (this.subscribers.size === 0) return;
    this.services.database.follower.fence().then(
      () => this.enqueue(() => this.recheck(new Set())),
      () => this.endAll('this replica cannot reach storage'),
    );
  }

  private end(subscriber: Subscriber, reason: string): void {
    this.subscribers.delete(subscriber);
    this.restOn(subscriber, []);
    subscriber.report(reason);
  }

  private endAll(reason: string): void {
    for (const subscriber of this.subscribers) this.end(subscriber, reason);
  }

  private enqueue(step: () => void | Promise<void>): void {
    void this.steps.run('step', async () => {
      try {
        await step();
      } catch (error) {
        this.replays.forget();
        this.endAll(asApiError(error, this.services.logger).message);
      }
    });
  }
}

/**
 * The requests that the engine works on. Most slots go to whoever comes first, with no look at the
 * token. The last are shared out by store, so that a store that has taken the rest shuts nobody out.
 */
import type { ApiRequest } from '../../common/api/types.js';
import type { Screen } from '../engine/pipeline/screen.js';
import { STRANGERS, storeOf } from '../engine/sdk/fair-queue.js';
import type { Budget } from './load.js';

/** Of all slots. A team, a store and the token lookups of one address each get a part of these. */
const RESERVE = 1 / 8;
const PARTS = { team: 1 / 4, store: 1 / 8, lookups: 1 / 32 };

export type Screening = Pick<Screen, 'identify' | 'refuse'>;

export type Sender = ReturnType<typeof storeOf>;

type Claim = readonly [kind: keyof typeof PARTS, name: string];

export class Slots {
  private readonly reserve: number;
  private readonly claimed = new Map<string, number>();

  /** Without a screen, as in recovery mode, all callers count as one that has a token. */
  constructor(
    private readonly requests: Budget,
    private readonly screen: Screening | undefined,
  ) {
    this.reserve = screen ? Math.floor(requests.limit * RESERVE) : 0;
  }

  /** Holds a slot while `work` runs, or rejects with a 429. */
  run<T>(request: ApiRequest, work: () => Promise<T>): Promise<T> {
    return this.isCrowded ? this.runInReserve(request, work) : this.requests.within(work);
  }

  /** The store of the request's token. Undefined when it has no valid one. */
  async senderOf(request: ApiRequest): Promise<Sender | undefined> {
    const { screen } = this;
    if (!screen) return storeOf({ path: '' });
    const claims: Claim[] = this.isCrowded ? [['lookups', request.remoteAddress ?? '']] : [];
    const namespace = await this.claiming(claims, () => screen.identify(request));
    return namespace && storeOf(namespace);
  }

  private get isCrowded(): boolean {
    return this.reserve > 0 && this.requests.used >= this.requests.limit - this.reserve;
  }

  private async runInReserve<T>(request: ApiRequest, work: () => Promise<T>): Promise<T> {
    const [team, store] = (await this.senderOf(request)) ?? [STRANGERS, request.remoteAddress];
    const claims: Claim[] = [
      ['team', team],
      ['store', `${team}/${store}`],
    ];
    return this.claiming(claims, work);
  }

  private async claiming<T>(claims: readonly Claim[], work: () => Promise<T>): Promise<T> {
    const countOf = (claim: Claim): number => this.claimed.get(claim.join(' ')) ?? 0;
    const add = (change: number): void => {
      for (const claim of claims) {
        const count = countOf(claim) + change;
        if (count > 0) this.claimed.set(claim.join(' '), count);
        else this.claimed.delete(claim.join(' '));
      }
    };
    if (claims.some((claim) => countOf(claim) >= this.reserve * PARTS[claim[0]])) {
      throw this.requests.refuse();
    }
    add(1);
    try {
      return await this.requests.within(work);
    } finally {
      add(-1);
    }
  }
}

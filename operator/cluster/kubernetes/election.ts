/**
 * Leader election on a Lease. It keeps two replicas from doing the same work, and is no fence: a
 * paused leader can wake up late, so what a leader does must be safe to do twice.
 */
import { V1MicroTime } from '@kubernetes/client-node';
import { SECOND } from '../../../common/duration.js';
import type { Logger } from '../../../common/logger.js';
import { sleep } from '../../../common/time.js';
import type { ObjectKey } from '../port.js';
import { hasStatus, type KubernetesApi } from './api.js';

export interface ElectionOptions {
  readonly api: KubernetesApi;
  readonly lease: ObjectKey;
  /** Differs between any two processes. */
  readonly identity: string;
  readonly logger: Logger;
  readonly leaseSeconds?: number;
  /** A replica that cannot do the work neither takes the Lease nor renews it. */
  readonly isFit: () => Promise<boolean>;
  /** Runs while this replica leads, and resolves once it has stopped after `lost` aborts. */
  readonly lead: (lost: AbortSignal) => Promise<void>;
}

interface Lease {
  readonly metadata: ObjectKey & { readonly resourceVersion?: string };
  readonly spec?: {
    readonly holderIdentity?: string;
    readonly leaseDurationSeconds?: number;
    readonly leaseTransitions?: number;
  };
}

export class Election {
  private readonly duration: number;
  /** A holder's silence is timed on our own monotonic clock: those of two nodes may differ. */
  private seen = { version: '', at: 0 };

  constructor(private readonly options: ElectionOptions) {
    this.duration = (options.leaseSeconds ?? 15) * SECOND;
  }

  /** Campaigns until the signal aborts. Then it stops leading and hands the Lease on. */
  async run(signal: AbortSignal): Promise<void> {
    while (!signal.aborted) {
      const asked = performance.now();
      if ((await this.claim()) === 'ours') await this.term(asked, signal);
      await sleep(this.duration / 7, signal);
    }
  }

  private async term(since: number, signal: AbortSignal): Promise<void> {
    const { logger, lead } = this.options;
    const lost = new AbortController();
    const end = (): void => lost.abort();
    // We give up a third of the duration before anyone else may take over.
    const expire = (renewed: number): NodeJS.Timeout =>
      setTimeout(end, renewed + (this.duration * 2) / 3 - performance.now());
    let deadline = expire(since);
    signal.addEventListener('abort', end);
    if (signal.aborted) end();

    logger.info('leading the controllers');
    const leading = lead(lost.signal)
      .catch((error: unknown) => logger.error({ err: error }, 'could not lead'))
      .finally(end);
    for (;;) {
      await sleep(this.duration / 7, lost.signal);
      if (lost.signal.aborted) break;
      const asked = performance.now();
      const holder = await this.claim();
      if (holder === 'theirs') end();
      if (holder !== 'ours') continue;
      clearTimeout(deadline);
      deadline = expire(asked);
    }
    clearTimeout(deadline);
    signal.removeEventListener('abort', end);
    await leading;
    await this.release();
    logger.info('no longer leading');
  }

  /** Takes or renews the Lease if it may. */
  private async claim(): Promise<'ours' | 'theirs' | 'unknown'> {
    const { api, identity, lease: key, logger, isFit } = this.options;
    if (!(await isFit())) return 'unknown';
    const options = { signal: AbortSignal.timeout(Math.round(this.duration / 3)) };
    try {
      const lease = await api.get<Lease>('Lease', key, options);
      const renewing = lease?.spec?.holderIdentity === identity;
      if (lease && !renewing && this.isHeld(lease)) return 'theirs';

      const now = new V1MicroTime().toISOString();
      const taking = {
        acquireTime: now,
        leaseTransitions: (lease?.spec?.leaseTransitions ?? -1) + 1,
      };
      const spec = {
        ...(renewing ? lease.spec : taking),
        holderIdentity: identity,
        leaseDurationSeconds: this.duration / SECOND,
        renewTime: now,
      };
      if (lease) await api.replace('Lease', { ...lease, spec }, options);
      else await api.create('Lease', { metadata: key, spec }, options);
      return 'ours';
    } catch (error) {
      if (!hasStatus(error, 409)) logger.warn({ err: error }, 'could not check the Lease');
      return 'unknown';
    }
  }

  private isHeld({ metadata: { resourceVersion = '' }, spec = {} }: Lease): boolean {
    const now = performance.now();
    if (resourceVersion !== this.seen.version) this.seen = { version: resourceVersion, at: now };
    return !!spec.holderIdentity && now < this.seen.at + (spec.leaseDurationSeconds ?? 0) * SECOND;
  }

  private async release(): Promise<void> {
    const { api, identity, lease: key, logger } = this.options;
    const options = { signal: AbortSignal.timeout(Math.round(this.duration / 3)) };
    try {
      const lease = await api.get<Lease>('Lease', key, options);
      if (lease?.spec?.holderIdentity !== identity) return;
      const spec = { ...lease.spec, holderIdentity: '' };
      await api.replace('Lease', { ...lease, spec }, options);
    } catch (error) {
      logger.warn({ err: error }, 'could not hand the Lease on; it will expire');
    }
  }
}

/** How much one replica takes on. What comes beyond that is refused at once, and never queued. */
import { SECOND } from '../../common/duration.js';

export interface Limits {
  /** Requests that the engine is working on. */
  readonly maxRequests: number;
  readonly maxConnections: number;
  readonly maxSubscribers: number;
  /** For each of: bodies of API calls, bodies of other calls, unsent answers, and unsent events. */
  readonly maxBufferMib: number;
  /** Milliseconds for a client to send a request, or to take an answer. */
  readonly clientTimeout: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxRequests: 4096,
  maxConnections: 24_000,
  maxSubscribers: 12_000,
  maxBufferMib: 64,
  clientTimeout: 30 * SECOND,
};

/** What a replica can run out of. These are the values of a metric's label. */
export const RESOURCES = [
  'requests',
  'health_checks',
  'connections',
  'subscribers',
  'body_bytes',
  'anonymous_bytes',
  'webhook_bytes',
  'answer_bytes',
  'event_bytes',
] as const;

export type Resource = (typeof RESOURCES)[number];

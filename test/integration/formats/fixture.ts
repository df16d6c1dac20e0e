import type { ApiRequest, ApiResponse } from '../../../common/api/types.js';

export const CLOCK = Date.UTC(2030, 0, 1);

export interface Probe extends ApiRequest {
  readonly status: number;
  /** The JSON of what `answerIn` gives. */
  readonly answer: string;
}

/** Its keys and tokens open nothing but itself. */
export interface Fixture {
  readonly sealKey: string;
  readonly recoveryShares: readonly string[];
  readonly rootToken: string;
  readonly now: number;
  readonly probes: readonly Probe[];
  /** The store's keys, with their values in base64. */
  readonly entries: Readonly<Record<string, string>>;
}

export const reviewer = async () => ({
  namespace: 'shop',
  name: 'web',
  uid: 'account-uid',
  pod: { name: 'web-0', uid: 'pod-uid' },
});

export function answerIn(body: ApiResponse['body']): any {
  // Each login gives a new token.
  if (body?.auth) return { ...(body.auth as object), client_token: null, accessor: null };
  return body?.data ?? body?.errors ?? body ?? null;
}

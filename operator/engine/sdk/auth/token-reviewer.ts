export interface ServiceAccountIdentity {
  readonly namespace: string;
  readonly name: string;
  readonly uid: string;
  /** The pod to which the token is bound, if any. */
  readonly pod?: { readonly name: string; readonly uid: string };
}

/**
 * Asks whoever issued a ServiceAccount token whether it is valid now, for this audience. Gives
 * undefined when it is not, and rejects when there was no way to ask.
 */
export type TokenReviewer = (
  jwt: string,
  audience: string | undefined,
) => Promise<ServiceAccountIdentity | undefined>;

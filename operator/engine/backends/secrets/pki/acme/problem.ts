/** The errors of RFC 8555, section 6.7. */

const STATUSES = {
  accountDoesNotExist: 400,
  alreadyRevoked: 400,
  badCSR: 400,
  badNonce: 400,
  badPublicKey: 400,
  badRevocationReason: 400,
  badSignatureAlgorithm: 400,
  connection: 400,
  dns: 400,
  externalAccountRequired: 401,
  incorrectResponse: 400,
  invalidContact: 400,
  malformed: 400,
  orderNotReady: 403,
  rateLimited: 429,
  rejectedIdentifier: 400,
  serverInternal: 500,
  unauthorized: 401,
  unsupportedContact: 400,
  unsupportedIdentifier: 400,
} as const;

export type ProblemType = keyof typeof STATUSES;

export type ProblemDocument = {
  readonly type: string;
  readonly detail: string;
  readonly status: number;
  readonly algorithms?: readonly string[];
};

/**
 * It becomes an answer that commits, so that the nonce stays spent. So a handler throws it only
 * before it has written anything.
 */
export class Problem extends Error {
  readonly document: ProblemDocument;
  readonly location: string | undefined;

  constructor(
    type: ProblemType,
    detail: string,
    { location, ...more }: Partial<ProblemDocument> & { readonly location?: string } = {},
  ) {
    super(detail);
    const urn = `urn:ietf:params:acme:error:${type}`;
    this.document = { type: urn, detail, status: STATUSES[type], ...more };
    this.location = location;
  }
}

export function malformed(detail: string): Problem {
  return new Problem('malformed', detail);
}

export function notFound(thing: string): Problem {
  return malformed(`the account has no such ${thing}`);
}

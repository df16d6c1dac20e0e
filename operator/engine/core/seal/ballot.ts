/** Counts the keepers who have shown their share. Only digests are kept, and never a share. */
import { randomUUID } from 'node:crypto';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import type { Quorum } from './record.js';
import { digestOf, parseShare } from './shares.js';

export interface Ballot {
  /** Tells a keeper that their share goes to the attempt that they were told of. */
  readonly nonce: string;
  readonly given: readonly string[];
}

export interface Vote {
  readonly key: string;
  readonly nonce: string;
}

export const voteFields = {
  key: field.string('A share, in hex or base64.', ''),
  nonce: field.string('The nonce of the attempt.', ''),
};

/** As Vault's errors name them. */
export type Purpose = 'rekey' | 'verify' | 'root generation';

export function newBallot(): Ballot {
  return { nonce: randomUUID(), given: [] };
}

export function shareOf({ key }: Vote): Buffer {
  if (key === '') throw badRequest("'key' must be specified in request body as JSON");
  return parseShare(key);
}

/** With a quorum, a wrong share is refused at once, and spoils nothing that others have given. */
export function cast(ballot: Ballot, vote: Vote, purpose: Purpose, quorum?: Quorum): Ballot {
  const digest = digestOf(shareOf(vote));
  if (vote.nonce !== ballot.nonce) {
    throw badRequest(
      `incorrect nonce supplied; nonce for this ${purpose} operation is "${ballot.nonce}"`,
    );
  }
  if (ballot.given.includes(digest)) {
    const operation = purpose === 'verify' ? purpose : 'generation';
    throw badRequest(`given key has already been provided during this ${operation} operation`);
  }
  if (quorum && !quorum.digests.includes(digest)) {
    const which = purpose === 'verify' ? 'new' : 'current';
    throw badRequest(`invalid key: this is not one of the ${which} shares`);
  }
  return { nonce: ballot.nonce, given: [...ballot.given, digest] };
}

/** Counts the keepers who have shown their share. Only digests are kept, and never a share. */
import { randomUUID } from 'node:crypto';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import type { Quorum } from './record.js';
import { digestOf, parseShare } from './shares.js';

/** Stored records hold it under the name `ballot`. */
export interface ShareCount {
  /** Tells a keeper that their share goes to the attempt that they were told of. */
  readonly nonce: string;
  readonly given: readonly string[];
}

export interface Submission {
  readonly key: string;
  readonly nonce: string;
}

export const submissionFields = {
  key: field.string('A share, in hex or base64.', ''),
  nonce: field.string('The nonce of the attempt.', ''),
};

/** As Vault's errors name them. */
export type Purpose = 'rekey' | 'verify' | 'root generation';

export function newShareCount(): ShareCount {
  return { nonce: randomUUID(), given: [] };
}

export function shareOf({ key }: Submission): Buffer {
  if (key === '') throw badRequest("'key' must be specified in request body as JSON");
  return parseShare(key);
}

/** With a quorum, a wrong share is refused at once, and spoils nothing that others have given. */
export function countShare(
  count: ShareCount,
  submission: Submission,
  purpose: Purpose,
  quorum?: Quorum,
): ShareCount {
  const digest = digestOf(shareOf(submission));
  if (submission.nonce !== count.nonce) {
    throw badRequest(
      `incorrect nonce supplied; nonce for this ${purpose} operation is "${count.nonce}"`,
    );
  }
  if (count.given.includes(digest)) {
    const operation = purpose === 'verify' ? purpose : 'generation';
    throw badRequest(`given key has already been provided during this ${operation} operation`);
  }
  if (quorum && !quorum.digests.includes(digest)) {
    const which = purpose === 'verify' ? 'new' : 'current';
    throw badRequest(`invalid key: this is not one of the ${which} shares`);
  }
  return { nonce: count.nonce, given: [...count.given, digest] };
}

/**
 * A sidecar and its app share one token. To speak for a pass, the sidecar also shows a key that it
 * made at its start and keeps in memory, and whose digest it gave when it logged in.
 */
import { createHash } from 'node:crypto';

/** The status for a key beside a token that carries no digest. */
export const LOGIN_OUTDATED = 412;

export function sidecarKeyDigest(key: string): string {
  return createHash('sha256').update(key).digest('hex');
}

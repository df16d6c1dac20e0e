/** Shapes of answer that several routes have. */
import { wholeSeconds } from '../../../../../../common/duration.js';
import type { JsonObject } from '../../../../../../common/json.js';
import { rfc3339 } from '../../../../../../common/time.js';
import { listing, type Result } from '../../../../sdk/context.js';
import type { Page } from '../../../../sdk/storage.js';

export const MEDIA = {
  certificate: 'application/pkix-cert',
  chain: 'application/pem-certificate-chain',
  crl: 'application/pkix-crl',
  pem: 'application/x-pem-file',
} as const;

/** What is not there is a 204, as in Vault. */
export function rawAnswer(contentType: string, body: Buffer | string | undefined): Result {
  const bytes = Buffer.isBuffer(body) ? body : Buffer.from(body ?? '');
  return { status: body === undefined ? 204 : 200, raw: { contentType, bytes } };
}

export function revocationTimes(revokedAt: number | undefined): JsonObject {
  return {
    revocation_time: wholeSeconds(revokedAt ?? 0),
    revocation_time_rfc3339: revokedAt === undefined ? '' : rfc3339(revokedAt),
  };
}

export function pageOf(names: readonly string[], { after = '', limit = 0 }: Page): string[] {
  const rest = names.filter((name) => name > after).sort();
  return limit > 0 ? rest.slice(0, limit) : rest;
}

export function listingById<T extends { readonly id: string }>(
  all: readonly T[],
  page: Page,
  describe: (one: T) => JsonObject,
): Result | undefined {
  const ids = pageOf(
    all.map(({ id }) => id),
    page,
  );
  const shown = all.filter(({ id }) => ids.includes(id));
  return listing(ids, Object.fromEntries(shown.map((one) => [one.id, describe(one)])));
}

/** RFC 8555, section 7.6. Only what ACME issued can be revoked without a token. */
import { orUndefined } from '../../../../../../../common/errors.js';
import { type Certificate, readCertificate } from '../../../../../../../common/x509/certificate.js';
import { certificates, revocations } from '../../records.js';
import { revokeSerial } from '../../revocation.js';
import { canonical } from '../identifiers.js';
import { bytesOf } from '../jws.js';
import { statusOf } from '../orders.js';
import { malformed, Problem } from '../problem.js';
import type { Answer } from '../protocol.js';
import { holders, orders } from '../records.js';
import { type ByAccount, type ByKey, payloadOf, signedRoute } from '../signed.js';

/** Those of RFC 5280 that a subscriber can have. */
const REASONS = [0, 1, 3, 4, 5, 9];
const MAX_ORDERS_SEARCHED = 1000;
const MAX_ORDERS_OPENED = 10;

/** Whether an order of the last day proved the account's control of every name in it. */
function controlsNamesOf(
  { context, account }: ByAccount,
  certificate: Certificate,
): Promise<boolean> {
  const { dns, ips } = certificate.altNames;
  const names = [...dns, ...ips].map(canonical);
  return context.autonomously(async (other) => {
    const all = await other.storage.list(orders, `${account.id}/`, { limit: MAX_ORDERS_SEARCHED });
    const covering = all.filter(([, { identifiers }]) => {
      const ordered = new Set(identifiers.map(({ value }) => value));
      return names.length > 0 && names.every((one) => ordered.has(one));
    });
    covering.sort(([, a], [, b]) => b.expiresAt - a.expiresAt);
    for (const [name, order] of covering.slice(0, MAX_ORDERS_OPENED)) {
      if ((await statusOf(other, name, { ...order, issued: undefined })) === 'ready') return true;
    }
    return false;
  });
}

async function revoke(request: ByAccount | ByKey): Promise<Answer> {
  const { context } = request;
  const { storage } = context;
  const payload = payloadOf(request);
  if (!REASONS.some((reason) => reason === (payload.reason ?? 0))) {
    throw new Problem('badRevocationReason', `reason must be one of ${REASONS.join(', ')}`);
  }
  const submitted = bytesOf(payload.certificate, 'certificate');
  const certificate = orUndefined(() => readCertificate(submitted));
  if (!certificate) throw malformed('certificate must be a certificate in DER');
  const { serial, der, publicKey } = certificate;
  const holder = await storage.get(holders, serial);
  const stored = holder && (await storage.get(certificates, serial));
  // Anyone can put that serial number on a certificate for a key of their own.
  if (!holder || stored?.certificate !== der.toString('base64')) {
    throw malformed('this mount did not issue that certificate by ACME');
  }
  const mayRevoke =
    'signer' in request
      ? request.signer.key.equals(publicKey)
      : holder.account === request.account.id || (await controlsNamesOf(request, certificate));
  if (!mayRevoke) {
    const detail = "it takes the certificate's key, its account, or proof for all its names";
    throw new Problem('unauthorized', detail, { status: 403 });
  }
  if (await storage.get(revocations, `${stored.authority}/${serial}`)) {
    throw new Problem('alreadyRevoked', 'the certificate is revoked already');
  }
  await revokeSerial(context, serial);
  return {};
}

export const revocationRoutes = [
  signedRoute(['revoke-cert'], 'Revoke a certificate that ACME issued.', {
    byAccount: revoke,
    byKey: revoke,
  }),
];

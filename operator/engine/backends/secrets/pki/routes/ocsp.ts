/** The OCSP responder. Each issuer signs its own answers. */
import { parseDuration } from '../../../../../../common/duration.js';
import {
  isAbout,
  makeOcspResponse,
  MALFORMED,
  readOcspRequest,
  UNAUTHORIZED,
} from '../../../../../../common/x509/ocsp.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { signerFor } from '../crl-builder.js';
import { crlConfigOf } from '../crl-edition.js';
import { certificateOf, directoryOf, signerOf } from '../directory.js';
import { revocations } from '../records.js';
import { takingTurns } from '../signing.js';

function answer(status: number, bytes: Buffer): Result {
  return { status, raw: { contentType: 'application/ocsp-response', bytes } };
}

/** A serial number that was not revoked is good, since a role may store no certificates. */
async function respond(context: RequestContext, { req }: { req: string }): Promise<Result> {
  const { storage, now } = context;
  const config = await crlConfigOf(storage);
  if (config.ocsp_disable) return answer(401, UNAUTHORIZED);
  const question = readOcspRequest(Buffer.from(req, 'base64'));
  if (!question) return answer(400, MALFORMED);
  const directory = await directoryOf(storage);
  const asked = directory.issuers.find((issuer) => isAbout(question, certificateOf(issuer)));
  const issuer = asked && signerFor(directory, asked.authority, 'ocsp-signing');
  if (!issuer) return answer(401, UNAUTHORIZED);

  const revocation = await storage.get(revocations, `${issuer.authority}/${question.serial}`);
  const lifetime = parseDuration(config.ocsp_expiry);
  const status = {
    revokedAt: revocation?.revokedAt,
    thisUpdate: now,
    nextUpdate: lifetime > 0 ? now + lifetime : undefined,
  };
  const signer = takingTurns(context, await signerOf(storage, issuer, 'ocsp-signing'));
  return answer(200, await makeOcspResponse(question, status, certificateOf(issuer), signer));
}

const OCSP = {
  summary: 'Ask by OCSP whether a certificate is revoked.',
  access: 'public',
  fields: { req: field.string('In base64, or a body of the type application/ocsp-request.', '') },
} as const;

export const ocspRoutes = [
  route({ ...OCSP, pattern: 'ocsp', handlers: { write: respond } }),
  route({ ...OCSP, pattern: 'ocsp/{req+}', handlers: { read: respond } }),
];

/** Makes an issuer ready to sign certificates. */
import type { Authority, Certificate } from '../../../../../common/x509/certificate.js';
import { authorityKeyId } from '../../../../../common/x509/extensions.js';
import type { SignatureChoice, Signer } from '../../../../../common/x509/signature.js';
import type { MountContext } from '../../../sdk/context.js';
import { type Requester, withRsa } from '../../../sdk/costly.js';
import { badRequest } from '../../../sdk/errors.js';
import { chainOf } from './chain.js';
import { certificateOf, directoryOf, issuerOf, signerOf } from './directory.js';
import type { Issuer } from './records.js';
import { urlExtensions } from './urls.js';

/** An issuer that may sign certificates now. */
export interface Ca extends Authority {
  readonly issuer: Issuer;
  readonly certificate: Certificate;
  readonly chain: readonly Issuer[];
}

/** Other kinds of key sign faster than a request is read. */
export function takingTurns(requester: Requester, signer: Signer): Signer {
  if (signer.key.asymmetricKeyType !== 'rsa') return signer;
  return { ...signer, schedule: (sign) => withRsa(requester, sign) };
}

export async function openCa(
  context: MountContext,
  ref: string,
  choice: SignatureChoice,
): Promise<Ca> {
  const { storage } = context;
  const directory = await directoryOf(storage);
  const issuer = issuerOf(directory, ref);
  const signer = takingTurns(
    context,
    await signerOf(storage, issuer, 'issuing-certificates', choice),
  );
  const certificate = certificateOf(issuer);
  if (certificate.keyUsage?.includes('CertSign') === false) {
    throw badRequest("the issuer's certificate does not have the key usage CertSign");
  }
  const urls = await urlExtensions(storage, issuer);
  const extensions = [authorityKeyId(certificate.keyIdentifier), ...urls];
  return { issuer, certificate, chain: chainOf(directory, issuer), signer, extensions };
}

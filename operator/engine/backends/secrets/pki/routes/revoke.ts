/** `revoke` and `revoke-with-key` */
import { readCertificate } from '../../../../../../common/x509/certificate.js';
import { importKey } from '../../../../../../common/x509/keys.js';
import { onePemBlock } from '../../../../../../common/x509/pem.js';
import { isPrivateKeyOf } from '../../../../../../common/x509/signature.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { serialOf, withColons } from '../certificates.js';
import { certificateOf } from '../directory.js';
import { admitCertificate, revokeSerial, storedCertificate } from '../revocation.js';
import { revocationTimes } from './answers.js';

const fields = {
  serial_number: field.string('The serial number of a stored certificate.', ''),
  certificate: field.string('Or the certificate in PEM, which need not be stored.', ''),
};

async function serialIn(context: RequestContext, input: Input<typeof fields>): Promise<string> {
  if ((input.serial_number === '') === (input.certificate === '')) {
    throw badRequest('give either serial_number or certificate');
  }
  if (input.serial_number !== '') return serialOf(input.serial_number);
  const brought = readCertificate(onePemBlock(input.certificate, 'certificate', 'CERTIFICATE').der);
  await admitCertificate(context, brought);
  return brought.serial;
}

async function revoke(context: RequestContext, serial: string): Promise<Result | undefined> {
  const revocation = await revokeSerial(context, serial);
  if (revocation) return { data: { ...revocationTimes(revocation.revokedAt), state: 'revoked' } };
  context.warn(`The certificate ${withColons(serial)} has expired, so no CRL needs to list it.`);
  return undefined;
}

export const revokeRoutes = [
  route({
    pattern: 'revoke',
    summary: 'Revoke a certificate.',
    fields,
    handlers: { write: async (context, input) => revoke(context, await serialIn(context, input)) },
  }),
  route({
    pattern: 'revoke-with-key',
    summary: 'Revoke a certificate whose private key the caller has.',
    fields: { ...fields, private_key: field.string("The certificate's key, in PEM.", '') },
    handlers: {
      async write(context, input) {
        const key = importKey(onePemBlock(input.private_key, 'private_key', 'PRIVATE KEY'));
        const serial = await serialIn(context, input);
        const { publicKey } = certificateOf(await storedCertificate(context, serial));
        if (!(await isPrivateKeyOf(key, publicKey))) {
          throw badRequest("provided private key does not match certificate's public key");
        }
        return revoke(context, serial);
      },
    },
  }),
];

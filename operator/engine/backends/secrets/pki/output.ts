/** Certificates and keys, in the format that a request asks for. */
import type { KeyObject } from 'node:crypto';
import { wholeSeconds } from '../../../../../common/duration.js';
import type { JsonObject } from '../../../../../common/json.js';
import type { Issued } from '../../../../../common/x509/certificate.js';
import { exportKey, kindOf } from '../../../../../common/x509/keys.js';
import { type PemBlock, toPem } from '../../../../../common/x509/pem.js';
import { badRequest } from '../../../sdk/errors.js';
import type { Input } from '../../../sdk/fields.js';
import { withColons } from './certificates.js';
import { certificateOf } from './directory.js';
import type { formatFields } from './fields.js';
import type { Issuer } from './records.js';

export const certificateBlock = (der: Buffer): PemBlock => ({ label: 'CERTIFICATE', der });

export function pemOf(record: { readonly certificate: string }): string {
  return toPem('CERTIFICATE', Buffer.from(record.certificate, 'base64'));
}

export class Output {
  private readonly format: string;
  private readonly asPkcs8: boolean;

  constructor({ format, private_key_format: keyFormat }: Input<typeof formatFields>) {
    if (!/^(pem|der|pem_bundle)$/.test(format)) {
      throw badRequest('the "format" path parameter must be "pem", "der", or "pem_bundle"');
    }
    if (!/^(|der|pem|pkcs8)$/.test(keyFormat)) {
      throw badRequest('private_key_format must be der, pem or pkcs8');
    }
    this.format = format;
    this.asPkcs8 = keyFormat === 'pkcs8';
  }

  encode({ label, der }: PemBlock): string {
    return this.format === 'der' ? der.toString('base64') : toPem(label, der);
  }

  issuer(issuer: Issuer): string {
    return this.encode(certificateBlock(certificateOf(issuer).der));
  }

  /** As a bundle, it has the key before it and the chain after it. */
  main(block: PemBlock, key: KeyObject | undefined, chain: readonly Issuer[] = []): string {
    if (this.format !== 'pem_bundle') return this.encode(block);
    const first = key ? [this.encode(exportKey(key, false))] : [];
    return [...first, this.encode(block), ...chain.map(pemOf)].join('\n');
  }

  privateKey(key: KeyObject | undefined): JsonObject {
    if (!key) return {};
    const text = this.encode(exportKey(key, this.asPkcs8));
    return { private_key: text, private_key_type: kindOf(key).type };
  }

  certificate(issued: Issued, key: KeyObject | undefined, chain: readonly Issuer[]): JsonObject {
    return {
      certificate: this.main(certificateBlock(issued.der), key, chain),
      serial_number: withColons(issued.serial),
      expiration: wholeSeconds(issued.notAfter),
      ...this.privateKey(key),
    };
  }
}

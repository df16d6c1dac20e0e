/** The certificates that a mount has issued, by serial number. */
import { badRequest } from '../../../sdk/errors.js';
import type { Storage } from '../../../sdk/storage.js';
import { certificates } from './records.js';

/** Takes hexadecimal digits with colons, hyphens or neither. Gives them as they are stored. */
export function serialOf(text: string): string {
  const digits = text.replace(/[:-]/g, '').toLowerCase();
  if (!/^[\da-f]{1,130}$/.test(digits)) {
    throw badRequest('a serial number is hexadecimal, such as 39:dd:2e or 39-dd-2e');
  }
  const short = digits.replace(/^0+(?=.)/, '');
  return short.length % 2 === 0 ? short : `0${short}`;
}

export function withColons(hex: string): string {
  return hex.replace(/..(?=.)/g, '$&:');
}

export function storeCertificate(
  storage: Storage,
  { serial, der, notAfter }: { serial: string; der: Buffer; notAfter: number },
  authority: string,
): void {
  storage.put(certificates, serial, { certificate: der.toString('base64'), notAfter, authority });
}

import { badRequest } from '../api/error.js';

export interface PemBlock {
  readonly label: string;
  readonly der: Buffer;
}

/** With no newline at the end. */
export function toPem(label: string, der: Buffer): string {
  const lines = der.toString('base64').replace(/.{1,64}/g, '$&\n');
  return `-----BEGIN ${label}-----\n${lines}-----END ${label}-----`;
}

const MAX_LENGTH = 2 ** 22;

/** Text between the blocks is ignored. A damaged block is an error, so that none is lost unseen. */
export function pemBlocks(text: string, field: string): PemBlock[] {
  if (text.length > MAX_LENGTH) throw badRequest(`${field} can be at most 4 MiB`);
  const [before = '', ...pieces] = text.split('-----BEGIN ');
  if (before.includes('-----END '))
    throw badRequest(`the first PEM block of ${field} has no start`);
  return pieces.map((piece, index) => {
    const where = `PEM block ${index + 1} of ${field}`;
    if (piece.startsWith('ENCRYPTED') || piece.includes('Proc-Type: 4,ENCRYPTED')) {
      throw badRequest(`${where} is encrypted; decrypt it first, with openssl pkey`);
    }
    const [label = '', body = '', end, ...rest] = piece.split('-----');
    const base64 = body.replace(/\s+/g, '');
    const isWhole = end === `END ${label}` && !rest.some((part) => part.startsWith('END '));
    if (!isWhole || !/^[A-Z\d ]{1,40}$/.test(label) || !/^[A-Za-z\d+/]+={0,2}$/.test(base64)) {
      throw badRequest(`${where} is damaged or cut short`);
    }
    return { label, der: Buffer.from(base64, 'base64') };
  });
}

/** The one block whose label ends so. Others, such as a key beside its certificate, are ignored. */
export function onePemBlock(text: string, field: string, label: string): PemBlock {
  const [block, other] = pemBlocks(text, field).filter((found) => found.label.endsWith(label));
  if (!block) throw badRequest(`${field} holds no PEM block of the type ${label}`);
  if (other) throw badRequest(`${field} holds more than one PEM block of the type ${label}`);
  return block;
}

/** Reads the KV secrets with which a sidecar reaches a database. No error quotes one. */
import { createPrivateKey, X509Certificate } from 'node:crypto';
import { orUndefined } from '../../../common/errors.js';
import type { DatabaseAccess, SecretKey } from '../../../common/rotation/targets.js';
import { type KvReader, valueOf } from '../../kv.js';

/** In PEM, under the names that Node's TLS options have. */
export interface Certificates {
  readonly ca?: string;
  readonly cert?: string;
  readonly key?: string;
}

export interface Access extends Certificates {
  readonly url: string;
}

export const nameOf = ({ path, key }: SecretKey): string => `${path}#${key}`;

/** Without the byte order mark, spaces and line end that a file or an editor adds. */
export async function readSecret(kv: KvReader, { path, key }: SecretKey): Promise<string> {
  return valueOf((await kv.read(path)).data, key).trim();
}

export async function readAccess(kv: KvReader, spec: DatabaseAccess): Promise<Access> {
  const { urlFrom, caFrom, clientCertFrom, clientKeyFrom } = spec;
  const url = await readSecret(kv, urlFrom);
  const ca = caFrom && (await readPem(kv, caFrom, 'a certificate', toCertificate));
  if (!clientCertFrom || !clientKeyFrom) return { url, ca };

  const cert = await readPem(kv, clientCertFrom, 'a certificate', toCertificate);
  const key = await readPem(kv, clientKeyFrom, 'an unencrypted private key', createPrivateKey);
  if (!toCertificate(cert).checkPrivateKey(createPrivateKey(key))) {
    throw new Error(`${nameOf(clientKeyFrom)} is not the key of ${nameOf(clientCertFrom)}`);
  }
  return { url, ca, cert, key };
}

const toCertificate = (pem: string): X509Certificate => new X509Certificate(pem);

/** Node ignores a CA that it cannot parse, and takes an empty one to mean its own roots. */
async function readPem(
  kv: KvReader,
  from: SecretKey,
  what: string,
  parse: (pem: string) => object,
): Promise<string> {
  const pem = (await readSecret(kv, from))
    .split(/[\r\n]+/)
    .map((line) => line.trim())
    .join('\n');
  if (orUndefined(() => parse(pem))) return pem;
  throw new Error(`${nameOf(from)} does not hold ${what} in PEM`);
}

/** Makes certificates, and decides when they need making. All keys are ECDSA P-256. */
import 'reflect-metadata';
import { createPrivateKey, createPublicKey, generateKeyPairSync } from 'node:crypto';
import { webcrypto, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { DAY, HOUR } from '../../common/duration.js';

/** PEM. */
export interface KeyPair {
  readonly cert: string;
  readonly key: string;
}

export interface Identity {
  readonly commonName: string;
  /** DNS names and IP addresses. A certificate with none is for a client. */
  readonly hosts: readonly string[];
  readonly usages: readonly ('serverAuth' | 'clientAuth')[];
}

const AUTHORITY_LIFETIME = 3650 * DAY;
const LEAF_LIFETIME = 90 * DAY;
/** For peers whose clocks are behind ours. */
const BACKDATE = HOUR;
const ALGORITHM = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };

/**
 * A renewal passes the key that the authority has. With the same name and key, the old certificate
 * and the new one each vouch for everything that either has signed. So nothing needs restarting:
 * etcd and the sidecars read their trust only once, and have a third of its life left to do so again.
 */
export function makeAuthority(name: string, now: number, key = newKey()): Promise<KeyPair> {
  return sign({ name, key }, { name, key }, now, AUTHORITY_LIFETIME, [
    new x509.BasicConstraintsExtension(true, 0, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.keyCertSign, true),
  ]);
}

export function issue(authority: KeyPair, identity: Identity, now: number): Promise<KeyPair> {
  const { commonName, hosts, usages } = identity;
  const names = hosts.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }) as const);
  const issuer = { name: commonNameOf(authority), key: authority.key };
  return sign({ name: commonName, key: newKey() }, issuer, now, LEAF_LIFETIME, [
    new x509.BasicConstraintsExtension(false, undefined, true),
    new x509.KeyUsagesExtension(x509.KeyUsageFlags.digitalSignature, true),
    new x509.ExtendedKeyUsageExtension(usages.map((usage) => x509.ExtendedKeyUsage[usage])),
    ...(names.length > 0 ? [new x509.SubjectAlternativeNameExtension(names)] : []),
  ]);
}

/** Whether both parts can be read, and belong together. */
export function isKeyPair({ cert, key }: KeyPair): boolean {
  try {
    return new X509Certificate(cert).checkPrivateKey(createPrivateKey(key));
  } catch {
    return false;
  }
}

export function expiryOf(cert: string): number {
  return Date.parse(new X509Certificate(cert).validTo);
}

/** True after two thirds of its life. */
export function isDue(cert: string, now: number): boolean {
  const start = Date.parse(new X509Certificate(cert).validFrom);
  return now >= start + ((expiryOf(cert) - start) * 2) / 3;
}

export function isSignedBy(cert: string, authority: string): boolean {
  return new X509Certificate(cert).verify(new X509Certificate(authority).publicKey);
}

export function covers(cert: string, host: string): boolean {
  const parsed = new X509Certificate(cert);
  const match = isIP(host)
    ? parsed.checkIP(host)
    : parsed.checkHost(host.replace('*', 'any'), { subject: 'never' });
  return match !== undefined;
}

export function commonNameOf({ cert }: KeyPair): string {
  return new x509.X509Certificate(cert).subjectName.getField('CN').join();
}

interface Party {
  readonly name: string;
  readonly key: string;
}

async function sign(
  subject: Party,
  issuer: Party,
  now: number,
  lifetime: number,
  extensions: x509.Extension[],
): Promise<KeyPair> {
  const publicKeyOf = ({ key }: Party): x509.PublicKey =>
    new x509.PublicKey(createPublicKey(key).export({ type: 'spki', format: 'der' }));
  const der = createPrivateKey(issuer.key).export({ type: 'pkcs8', format: 'der' });
  const certificate = await x509.X509CertificateGenerator.create({
    subject: [{ CN: [subject.name] }],
    issuer: [{ CN: [issuer.name] }],
    notBefore: new Date(now - BACKDATE),
    notAfter: new Date(now + lifetime),
    publicKey: publicKeyOf(subject),
    signingKey: await webcrypto.subtle.importKey('pkcs8', der, ALGORITHM, false, ['sign']),
    signingAlgorithm: ALGORITHM,
    extensions: [
      ...extensions,
      await x509.SubjectKeyIdentifierExtension.create(publicKeyOf(subject)),
      await x509.AuthorityKeyIdentifierExtension.create(publicKeyOf(issuer)),
    ],
  });
  return { cert: `${certificate.toString('pem')}\n`, key: subject.key };
}

function newKey(): string {
  const { privateKey } = generateKeyPairSync('ec', { namedCurve: ALGORITHM.namedCurve });
  return privateKey.export({ type: 'pkcs8', format: 'pem' }).toString();
}

/**
 * Makes certificates, and decides when they need making. All keys are ECDSA P-256. Whether one is
 * fit for use is left to Node, whose TLS will use it.
 */
import { createPrivateKey, type KeyObject, X509Certificate } from 'node:crypto';
import { isIP } from 'node:net';
import { DAY, HOUR } from '../../common/duration.js';
import { orUndefined } from '../../common/errors.js';
import { ipBytes, ipText, NO_ALT_NAMES } from '../../common/x509/alt-names.js';
import { type Certificate, certificateIn, signDraft } from '../../common/x509/certificate.js';
import {
  altNames,
  authorityKeyId,
  basicConstraints,
  type Extensions,
} from '../../common/x509/extensions.js';
import { generateKey, keyIdentifierOf, spkiOf } from '../../common/x509/keys.js';
import { toPem } from '../../common/x509/pem.js';
import { algorithmFor } from '../../common/x509/signature.js';
import { encodeSubject } from '../../common/x509/subject.js';
import { extKeyUsage, keyUsage } from '../../common/x509/usages.js';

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
const KEY_KIND = { type: 'ec', bits: 256 } as const;

/**
 * A renewal passes the key that the authority has. With the same name and key, the old certificate
 * and the new one each vouch for everything that either has signed. So nothing needs restarting:
 * etcd and the sidecars read their trust only once, and have a third of its life left to do so again.
 */
export async function makeAuthority(name: string, now: number, pem?: string): Promise<KeyPair> {
  const key = pem === undefined ? await generateKey(KEY_KIND) : createPrivateKey(pem);
  const self = { subject: encodeSubject({ common_name: [name] }), key };
  const keyIdentifier = keyIdentifierOf(spkiOf(key));
  return sign(self, { ...self, keyIdentifier }, now, AUTHORITY_LIFETIME, [
    basicConstraints(true, 0),
    keyUsage(['CertSign']),
  ]);
}

export async function issue(authority: KeyPair, identity: Identity, now: number): Promise<KeyPair> {
  const { commonName, hosts, usages } = identity;
  const subject = encodeSubject({ common_name: [commonName] });
  const [dns, ips] = [hosts.filter((host) => !isIP(host)), hosts.filter(isIP)];
  const issuer = { ...certificateIn(authority.cert), key: createPrivateKey(authority.key) };
  return sign({ subject, key: await generateKey(KEY_KIND) }, issuer, now, LEAF_LIFETIME, [
    basicConstraints(false),
    keyUsage(['DigitalSignature']),
    extKeyUsage(usages, []),
    altNames({ ...NO_ALT_NAMES, dns, ips }, subject),
  ]);
}

/** Whether both parts can be read, and belong together. */
export function isKeyPair({ cert, key }: KeyPair): boolean {
  return (
    orUndefined(() => new X509Certificate(cert).checkPrivateKey(createPrivateKey(key))) ?? false
  );
}

export function expiryOf(cert: string): number {
  return Date.parse(new X509Certificate(cert).validTo);
}

/** True after two thirds of its life, and before its start, which only a wrong clock can have set. */
export function isDue(cert: string, now: number): boolean {
  const start = Date.parse(new X509Certificate(cert).validFrom);
  return now < start || now >= start + ((expiryOf(cert) - start) * 2) / 3;
}

export function isSignedBy(cert: string, authority: string): boolean {
  return new X509Certificate(cert).verify(new X509Certificate(authority).publicKey);
}

export function covers(cert: string, host: string): boolean {
  const parsed = new X509Certificate(cert);
  const match = isIP(host)
    ? parsed.checkIP(ipText(ipBytes(host)))
    : parsed.checkHost(host.replace('*', 'any'), { subject: 'never' });
  return match !== undefined;
}

export function commonNameOf({ cert }: KeyPair): string {
  return certificateIn(cert).commonName;
}

interface Party {
  readonly subject: Buffer;
  readonly key: KeyObject;
}

async function sign(
  { subject, key }: Party,
  issuer: Party & Pick<Certificate, 'keyIdentifier'>,
  now: number,
  lifetime: number,
  extensions: Extensions,
): Promise<KeyPair> {
  const signer = { key: issuer.key, algorithm: algorithmFor(issuer.key) };
  const ca = { certificate: issuer, signer, extensions: [authorityKeyId(issuer.keyIdentifier)] };
  const draft = { subject, notBefore: now - BACKDATE, notAfter: now + lifetime, extensions };
  const { der } = await signDraft(ca, draft, key);
  return {
    cert: `${toPem('CERTIFICATE', der)}\n`,
    key: key.export({ type: 'pkcs8', format: 'pem' }).toString(),
  };
}

/** Finds a mount's issuers and keys, and what is needed to sign with them. */
import { createHash } from 'node:crypto';
import {
  type Certificate,
  isIssuedBy,
  readCertificate,
} from '../../../../../common/x509/certificate.js';
import { importKey, spkiOf } from '../../../../../common/x509/keys.js';
import {
  algorithmFor,
  algorithmNamed,
  type SignatureChoice,
  type Signer,
} from '../../../../../common/x509/signature.js';
import { badRequest } from '../../../sdk/errors.js';
import { derivedFrom, type Storage } from '../../../sdk/storage.js';
import {
  directories,
  type Directory,
  type Issuer,
  type Key,
  ONLY,
  privateKeys,
  type Usage,
} from './records.js';

export const DEFAULT = 'default';

const EMPTY: Directory = {
  issuers: [],
  keys: [],
  defaultIssuer: '',
  defaultKey: '',
  followsLatest: false,
};

export async function directoryOf(storage: Storage): Promise<Directory> {
  return (await storage.get(directories, ONLY)) ?? EMPTY;
}

interface Named {
  readonly id: string;
  readonly name: string;
}

function find<T extends Named>(all: readonly T[], ref: string, defaultId: string): T | undefined {
  const wanted = ref === DEFAULT || ref === '' ? defaultId : ref;
  if (wanted === '') return undefined;
  return all.find(({ id }) => id === wanted) ?? all.find(({ name }) => name === wanted);
}

function missing(kind: string, ref: string): never {
  throw badRequest(
    ref === DEFAULT || ref === ''
      ? `no default ${kind} currently configured`
      : `unable to find PKI ${kind} for reference: ${ref}`,
  );
}

/** `ref` is an id, a name or `default`. */
export function findIssuer(directory: Directory, ref: string): Issuer | undefined {
  return find(directory.issuers, ref, directory.defaultIssuer);
}

export function issuerOf(directory: Directory, ref: string): Issuer {
  return findIssuer(directory, ref) ?? missing('issuer', ref);
}

export function findKey(directory: Directory, ref: string): Key | undefined {
  return find(directory.keys, ref, directory.defaultKey);
}

export function keyOf(directory: Directory, ref: string): Key {
  return findKey(directory, ref) ?? missing('key', ref);
}

/** `ownId` is of the one that gets the name, if it exists. */
export function checkName(kind: string, name: string, all: readonly Named[], ownId = ''): void {
  if (name === '') return;
  if (name.toLowerCase() === DEFAULT) {
    throw badRequest(`reserved keyword 'default' can not be used as ${kind} name`);
  }
  if (!/^\w([\w.-]{0,254}\w)?$/.test(name)) {
    throw badRequest(`${kind} name contained invalid characters`);
  }
  if (all.some((other) => other.id !== ownId && (other.name === name || other.id === name))) {
    throw badRequest(`${kind} name already in use`);
  }
}

export const certificateOf = derivedFrom((record: { readonly certificate: string }) =>
  readCertificate(Buffer.from(record.certificate, 'base64')),
);

export function authorityOf({ subject, publicKey }: Certificate): string {
  return createHash('sha256').update(subject).update(spkiOf(publicKey)).digest('hex').slice(0, 40);
}

export function isSelfSigned(issuer: Issuer): boolean {
  return issuer.signedBy === issuer.authority;
}

export async function signerAmong(
  issuers: readonly Issuer[],
  certificate: Certificate,
): Promise<Issuer | undefined> {
  for (const issuer of issuers) {
    if (await isIssuedBy(certificate, certificateOf(issuer))) return issuer;
  }
  return undefined;
}

const keyObjectOf = derivedFrom(({ pkcs8 }: { readonly pkcs8: string }) =>
  importKey({ label: 'PRIVATE KEY', der: Buffer.from(pkcs8, 'base64') }),
);

export async function privateKeyOf(storage: Storage, keyId: string): Promise<Signer['key']> {
  const record = await storage.get(privateKeys, keyId);
  if (!record) throw new Error('a key of the directory has no record');
  return keyObjectOf(record);
}

export function canSign(issuer: Issuer, usage: Usage): boolean {
  return issuer.keyId !== '' && issuer.usage.includes(usage);
}

/** Every signature by an issuer starts here. With no `choice`, it is one for a CRL or for OCSP. */
export async function signerOf(
  storage: Storage,
  issuer: Issuer,
  usage: Usage,
  choice?: SignatureChoice,
): Promise<Signer> {
  const label = issuer.name || issuer.id;
  if (issuer.keyId === '') throw badRequest(`the issuer ${label} has no key in this mount`);
  if (!canSign(issuer, usage)) {
    const why = issuer.revokedAt === undefined ? '' : ', since it was revoked';
    throw badRequest(`the issuer ${label} does not have the usage ${usage}${why}`);
  }
  const key = await privateKeyOf(storage, issuer.keyId);
  const named = choice ? undefined : algorithmNamed(issuer.revocationAlgorithm);
  return { key, algorithm: named ?? algorithmFor(key, choice) };
}

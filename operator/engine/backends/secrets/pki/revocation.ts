/** Revoking. The commit that stores a revocation also numbers the first CRL that has it. */
import type { Certificate } from '../../../../../common/x509/certificate.js';
import type { MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { storeCertificate, withColons } from './certificates.js';
import { crlConfigOf, nextEdition } from './crl-edition.js';
import { directoryOf, signerAmong } from './directory.js';
import { certificates, type Revocation, revocations, type StoredCertificate } from './records.js';

/** The first revocation stands. */
export async function recordRevocation(
  context: MountContext,
  authority: string,
  serial: string,
  facts: Omit<Revocation, 'since'>,
): Promise<Revocation> {
  const name = `${authority}/${serial}`;
  const earlier = await context.storage.get(revocations, name);
  if (earlier) return earlier;
  const revocation = { ...facts, since: await nextEdition(context) };
  context.storage.put(revocations, name, revocation);
  return revocation;
}

export async function storedCertificate(
  { storage }: MountContext,
  serial: string,
): Promise<StoredCertificate> {
  const stored = await storage.get(certificates, serial);
  if (!stored) throw badRequest(`certificate with serial ${withColons(serial)} not found.`);
  return stored;
}

/** Gives undefined for a certificate that has expired, and so needs no place on a CRL. */
export async function revokeSerial(
  context: MountContext,
  serial: string,
): Promise<Revocation | undefined> {
  const { storage, now } = context;
  const { certificate, authority, notAfter } = await storedCertificate(context, serial);
  const issuer = (await directoryOf(storage)).issuers.find(
    (one) => one.certificate === certificate,
  );
  if (issuer) throw badRequest(`adding issuer (id: ${issuer.id}) to its own CRL is not allowed`);
  if (notAfter <= now && !(await crlConfigOf(storage)).allow_expired_cert_revocation) {
    return storage.get(revocations, `${authority}/${serial}`);
  }
  return recordRevocation(context, authority, serial, { notAfter, revokedAt: now });
}

/** Stores a certificate that a caller has brought, once an issuer's key proves it to be ours. */
export async function admitCertificate(context: MountContext, brought: Certificate): Promise<void> {
  const { storage } = context;
  const stored = await storage.get(certificates, brought.serial);
  if (stored?.certificate === brought.der.toString('base64')) return;
  const serial = withColons(brought.serial);
  if (stored) throw badRequest(`another certificate with the serial ${serial} is stored`);
  const signer = await signerAmong((await directoryOf(storage)).issuers, brought);
  if (!signer) throw badRequest(`no issuer of this mount has signed the certificate ${serial}`);
  storeCertificate(storage, brought, signer.authority);
}

/** At the end of a lease. */
export async function revokeLeased(context: MountContext, serial: string): Promise<void> {
  const stored = await context.storage.get(certificates, serial);
  if (!stored || stored.notAfter <= context.now) return;
  const facts = { notAfter: stored.notAfter, revokedAt: context.now };
  await recordRevocation(context, stored.authority, serial, facts);
}

/** Deletes a certificate that has expired, and takes it off the CRL. */
export async function forgetExpired(context: MountContext, serial: string): Promise<void> {
  const { storage } = context;
  const stored = await storage.get(certificates, serial);
  if (!stored) return;
  storage.delete(certificates, serial);
  const name = `${stored.authority}/${serial}`;
  if (!(await storage.get(revocations, name))) return;
  storage.delete(revocations, name);
  await nextEdition(context);
}

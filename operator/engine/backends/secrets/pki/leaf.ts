/**
 * Certificates under a role. Each is built from the role and from names that were checked against
 * it. No byte of a CSR but its key is copied, so a CSR cannot bring in anything else.
 */
import type { KeyObject } from 'node:crypto';
import { type AltNames, countOf } from '../../../../../common/x509/alt-names.js';
import type { Draft } from '../../../../../common/x509/certificate.js';
import { nameOutside } from '../../../../../common/x509/constraints.js';
import { altNames } from '../../../../../common/x509/extensions.js';
import { checkStrength, kindOf } from '../../../../../common/x509/keys.js';
import { isEmptySubject } from '../../../../../common/x509/subject.js';
import type { MountContext } from '../../../sdk/context.js';
import { badRequest } from '../../../sdk/errors.js';
import { subjectOf } from './fields.js';
import { checkNames, type Names } from './name-rules.js';
import { subjectWith } from './requested-names.js';
import { type Role, roleExtensions } from './role.js';
import type { Ca } from './signing.js';
import { type Lifetime, validityOf, type Warn, withinIssuer } from './validity.js';

export function checkKey(role: Role, key: KeyObject): void {
  checkStrength(key);
  if (role.key_type === 'any') return;
  const { type, bits } = kindOf(key);
  if (type !== role.key_type) throw badRequest(`role requires keys of type ${role.key_type}`);
  if (bits < role.key_bits) {
    throw badRequest(
      `role requires a minimum of a ${role.key_bits}-bit key, but CSR's key is ${bits} bits`,
    );
  }
}

/** No verifier would accept either certificate, so the caller is told now. */
export function checkUsable(ca: Ca, subject: Buffer, names: AltNames): void {
  if (isEmptySubject(subject) && countOf(names) === 0) {
    throw badRequest('a certificate needs a subject or an alternative name');
  }
  const outside = nameOutside(ca.certificate.extensions, names);
  if (outside) throw badRequest(`the issuer's name constraints do not allow ${outside}`);
}

export interface LeafRequest {
  readonly role: Role;
  readonly names: Names;
  readonly lifetime: Lifetime;
  /** For errors: where the alternative names came from. */
  readonly source?: string;
  /** End with the issuer, where it would refuse a later end. */
  readonly truncate?: boolean;
}

export function draftLeaf(context: MountContext, ca: Ca, request: LeafRequest, warn: Warn): Draft {
  const { role, names, lifetime, source, truncate } = request;
  checkNames(role, names, source);
  const subject = subjectWith(subjectOf(role), names);
  checkUsable(ca, subject, names);
  const own = ca.issuer.notAfterBehavior;
  const behavior = truncate && own === 'err' ? 'truncate' : own;
  const asked = validityOf(lifetime, role, context, warn);
  return {
    ...withinIssuer(asked, ca.certificate.notAfter, behavior, context.now),
    subject,
    extensions: [...roleExtensions(role), altNames(names, subject)],
  };
}

/** From an order and its CSR to a certificate. Its names come from the order, and only its key from the CSR. */
import { ApiError } from '../../../../../../common/api/error.js';
import { signDraft } from '../../../../../../common/x509/certificate.js';
import { type Csr, readCsr } from '../../../../../../common/x509/csr.js';
import type { MountContext } from '../../../../sdk/context.js';
import { SYSTEM_TTL } from '../../../../sdk/leases.js';
import { storeCertificate } from '../certificates.js';
import { checkKey, draftLeaf } from '../leaf.js';
import { checkNames, type Names } from '../name-rules.js';
import { NO_NAMES } from '../requested-names.js';
import { ANY_NAME_ROLE, type Role } from '../role.js';
import { openCa } from '../signing.js';
import { parseTime } from '../validity.js';
import type { AcmeDirectory } from './directory.js';
import { canonical } from './identifiers.js';
import { keyOf } from './jws.js';
import { Problem, type ProblemType } from './problem.js';
import type { Identifier, Order } from './records.js';
import type { ByAccount } from './signed.js';

/** RFC 5280's bound. */
const MAX_COMMON_NAME = 64;

const SERVER_ONLY: Partial<Role> = {
  server_flag: true,
  client_flag: false,
  code_signing_flag: false,
  email_protection_flag: false,
  ext_key_usage: [],
  ext_key_usage_oids: [],
};

export function namesOf(identifiers: readonly Identifier[]): Names {
  const of = (type: Identifier['type']): string[] =>
    identifiers.filter((one) => one.type === type).map(({ value }) => value);
  return { ...NO_NAMES, dns: of('dns'), ips: of('ip') };
}

function checkCsr(csr: Csr, identifiers: readonly Identifier[], { account }: ByAccount): void {
  const refuse = (why: string): Problem => new Problem('badCSR', `the CSR ${why}`);
  const { dns, ips, emails, uris, others } = csr.altNames;
  if (csr.asksForCa) throw refuse('asks to be a CA');
  if (emails.length + uris.length + others.length > 0) {
    throw refuse('has names other than DNS names and IP addresses, which ACME cannot prove');
  }
  if (csr.publicKey.equals(keyOf(account.jwk))) throw refuse("has the account's key");

  const asked = new Set(
    [...dns, ...ips, ...(csr.commonName ? [csr.commonName] : [])].map(canonical),
  );
  for (const { value } of identifiers) {
    if (!asked.delete(value)) throw refuse(`lacks ${value}, which the order has`);
  }
  const [extra] = asked;
  if (extra !== undefined) throw refuse(`has ${JSON.stringify(extra)}, which the order lacks`);
}

/** Most clients leave the subject empty, and most roles require a common name. */
function commonNameOf(role: Role, csr: Csr, { dns, ips }: Names): string {
  const asked = role.use_csr_common_name ? [canonical(csr.commonName)] : [];
  const candidates = role.require_cn ? [...asked, ...dns, ...ips] : asked;
  return candidates.find((name) => name !== '' && name.length <= MAX_COMMON_NAME) ?? '';
}

/** The directory's role, narrowed by the ACME settings. */
function roleOf({ role, config }: AcmeDirectory, { mount, now }: MountContext): Role {
  const keepsUsages = config.allowRoleExtKeyUsage && role !== ANY_NAME_ROLE;
  const endsTooLate =
    role.not_after !== '' && parseTime(role.not_after, 'not_after') > now + config.maxTtl;
  return {
    ...role,
    ...(!keepsUsages && SERVER_ONLY),
    max_ttl: Math.min(role.max_ttl || mount.config.maxLeaseTtl || SYSTEM_TTL, config.maxTtl),
    ...(endsTooLate && { not_after: '', ttl: config.maxTtl }),
    // The common name is one of the identifiers, and the role judges each of those by its type.
    require_cn: false,
    cn_validations: ['disabled'],
  };
}

/** The engine's refusals, as an ACME client can read them. */
async function refusingAs<T>(type: ProblemType, work: () => Promise<T>): Promise<T> {
  try {
    return await work();
  } catch (error) {
    throw error instanceof ApiError && error.status === 400
      ? new Problem(type, error.message)
      : error;
  }
}

/** Writes nothing if it throws. */
export async function issueFor(
  request: ByAccount,
  identifiers: readonly Identifier[],
  der: Buffer,
): Promise<NonNullable<Order['issued']>> {
  const { context, directory } = request;
  const role = roleOf(directory, context);
  const proved = namesOf(identifiers);
  const csr = await refusingAs('badCSR', async () => {
    const read = await readCsr(der);
    checkCsr(read, identifiers, request);
    checkKey(role, read.publicKey);
    // The role may have changed since the order was made.
    checkNames(role, proved);
    return read;
  });
  return refusingAs('serverInternal', async () => {
    const ca = await openCa(context, directory.issuer.id, role);
    const names = { ...proved, commonName: commonNameOf(directory.role, csr, proved) };
    const leaf = { role, names, lifetime: { ttl: 0, not_after: '' }, truncate: true };
    const draft = draftLeaf(context, ca, leaf, () => undefined);
    const issued = await signDraft(ca, draft, csr.publicKey);
    storeCertificate(context.storage, issued, ca.issuer.authority);
    return { serial: issued.serial, issuerId: ca.issuer.id, notAfter: issued.notAfter };
  });
}

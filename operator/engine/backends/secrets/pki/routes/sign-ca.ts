/** Signs the certificates of other CAs. */
import {
  readCertificate,
  signDraft,
  type Validity,
} from '../../../../../../common/x509/certificate.js';
import { readPemCsr } from '../../../../../../common/x509/csr.js';
import {
  basicConstraints,
  EXTENSION,
  type Extension,
  subjectKeyId,
} from '../../../../../../common/x509/extensions.js';
import { checkStrength } from '../../../../../../common/x509/keys.js';
import { onePemBlock, toPem } from '../../../../../../common/x509/pem.js';
import { DEFAULT_SIGNATURE } from '../../../../../../common/x509/signature.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { storeCertificate } from '../certificates.js';
import { DEFAULT } from '../directory.js';
import { issuerField } from '../fields.js';
import { certificateBlock, Output, pemOf } from '../output.js';
import { type Ca, openCa } from '../signing.js';
import { validityOf, withinIssuer } from '../validity.js';
import {
  caConstraints,
  caFields,
  caKeyUsage,
  caLimits,
  caNames,
  checkCaSubject,
  constraintFields,
  pathLengthOf,
} from './ca-fields.js';
import { warnOfNoUrls } from './generate.js';

/** Policies judge the path, so a field of the body must not choose another issuer. */
function issuerRefOf(
  { path }: RequestContext,
  { issuer_ref: ref }: Input<typeof issuerField>,
): string {
  if (path.startsWith('issuer/') || ref === DEFAULT || ref === '') return ref;
  throw badRequest('this path signs with the default issuer; for another, use issuer/<name>/...');
}

/** A CA cannot hand on more than it has. */
function pathLengthUnder({ certificate }: Ca, asked: number | undefined): number | undefined {
  const own = certificate.pathLength;
  if (own === 0) {
    throw badRequest(
      'signing certificate has a max path length of zero, and cannot issue further CA certificates',
    );
  }
  return own === undefined ? asked : Math.min(asked ?? own, own - 1);
}

function chosenKeyId(text: string): Extension | undefined {
  if (text === '') return undefined;
  const digits = text.replace(/[:\s-]/g, '');
  if (!/^([\da-f]{2}){1,64}$/i.test(digits)) throw badRequest('skid must be hexadecimal bytes');
  return subjectKeyId(Buffer.from(digits, 'hex'));
}

const intermediateFields = {
  ...caFields,
  ...constraintFields,
  ...issuerField,
  csr: field.string('The request, in PEM.', ''),
  use_csr_values: field.boolean("Take the CSR's subject and extensions.", false),
  skid: field.string('The subject key identifier to have, when cross-signing.', ''),
  enforce_leaf_not_after_behavior: field.boolean('Treat a late end as for a leaf.', false),
};

type IntermediateInput = Input<typeof intermediateFields>;

function intermediateValidity(context: RequestContext, ca: Ca, input: IntermediateInput): Validity {
  const asked = validityOf(input, caLimits(input), context, context.warn);
  const own = ca.issuer.notAfterBehavior;
  const behavior = own === 'err' && !input.enforce_leaf_not_after_behavior ? 'truncate' : own;
  const validity = withinIssuer(asked, ca.certificate.notAfter, behavior, context.now);
  if (validity.notAfter < asked.notAfter) {
    context.warn('The certificate ends with its issuer, which is sooner than was asked.');
  }
  return validity;
}

async function signIntermediate(
  context: RequestContext,
  input: IntermediateInput,
): Promise<Result> {
  const output = new Output(input);
  const csr = await readPemCsr(input.csr);
  const verbatim = input.use_csr_values ? csr : undefined;
  const { subject: given, names } = caNames({
    ...input,
    common_name: verbatim?.commonName || input.common_name || csr.commonName,
  });
  const subject = verbatim?.subject ?? given;
  checkCaSubject(subject);
  const ca = await openCa(context, issuerRefOf(context, input), input);
  // The signer's word comes first, so a CSR cannot lift a constraint that the request sets.
  const extensions = [
    caKeyUsage([...input.key_usage, ...(verbatim?.keyUsage ?? [])]),
    basicConstraints(true, pathLengthUnder(ca, pathLengthOf(input))),
    chosenKeyId(input.skid),
    ...caConstraints(input),
    ...(verbatim?.extensions ?? []),
    names,
  ];
  const draft = { ...intermediateValidity(context, ca, input), subject, extensions };
  const issued = readCertificate((await signDraft(ca, draft, csr.publicKey)).der);
  storeCertificate(context.storage, issued, ca.issuer.authority);
  if (!ca.issuer.urls) await warnOfNoUrls(context);
  return {
    data: {
      ...output.certificate(issued, undefined, ca.chain),
      issuing_ca: output.issuer(ca.issuer),
      ca_chain: [
        output.encode(certificateBlock(issued.der)),
        ...ca.chain.map((link) => output.issuer(link)),
      ],
    },
  };
}

const ISSUERS_OWN: readonly string[] = [
  EXTENSION.infoAccess,
  EXTENSION.crlPoints,
  EXTENSION.deltaCrlPoints,
];

const selfIssuedFields = {
  ...issuerField,
  certificate: field.string('A self-issued CA certificate, in PEM.', ''),
  require_matching_certificate_algorithms: field.boolean(
    "Refuse a key of another type than the issuer's.",
    false,
  ),
};

/** It gets a serial number of its own and is stored, so that it can be revoked. */
async function signSelfIssued(
  context: RequestContext,
  input: Input<typeof selfIssuedFields>,
): Promise<Result> {
  const given = readCertificate(onePemBlock(input.certificate, 'certificate', 'CERTIFICATE').der);
  if (!given.isCa) throw badRequest('given certificate is not a CA certificate');
  if (!given.issuer.equals(given.subject)) throw badRequest('given certificate is not self-issued');
  checkStrength(given.publicKey);
  const ca = await openCa(context, issuerRefOf(context, input), DEFAULT_SIGNATURE);
  pathLengthUnder(ca, undefined);
  const isMatch = given.publicKey.asymmetricKeyType === ca.signer.algorithm.keyType;
  if (input.require_matching_certificate_algorithms && !isMatch) {
    throw badRequest("the certificate's key is of another type than the issuer's");
  }
  // Its own addresses lead to its own CRL, which says nothing of this certificate.
  const extensions = given.extensions.filter(({ id }) => !ISSUERS_OWN.includes(id));
  const issued = await signDraft(ca, { ...given, extensions }, given.publicKey);
  storeCertificate(context.storage, issued, ca.issuer.authority);
  return { data: { certificate: toPem('CERTIFICATE', issued.der), issuing_ca: pemOf(ca.issuer) } };
}

const SELF_ISSUED = { summary: "Cross-sign another root's certificate.", fields: selfIssuedFields };

export const signCaRoutes = [
  route({
    pattern: ['root/sign-intermediate', 'issuer/{issuer_ref}/sign-intermediate'],
    summary: 'Sign a CSR as an intermediate CA.',
    fields: intermediateFields,
    handlers: { write: signIntermediate },
  }),
  route({
    ...SELF_ISSUED,
    pattern: 'root/sign-self-issued',
    access: 'sudo',
    handlers: { write: signSelfIssued },
  }),
  route({
    ...SELF_ISSUED,
    pattern: 'issuer/{issuer_ref}/sign-self-issued',
    handlers: { write: signSelfIssued },
  }),
];

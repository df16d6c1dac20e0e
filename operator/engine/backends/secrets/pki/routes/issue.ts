/** `issue/*`, `sign/*` and `sign-verbatim`: certificates that are not of a CA. */
import type { KeyObject } from 'node:crypto';
import { wholeSeconds } from '../../../../../../common/duration.js';
import {
  type Issued,
  readCertificate,
  signDraft,
} from '../../../../../../common/x509/certificate.js';
import { readPemCsr } from '../../../../../../common/x509/csr.js';
import { altNames, basicConstraints, EXTENSION } from '../../../../../../common/x509/extensions.js';
import { keyKind } from '../../../../../../common/x509/keys.js';
import { checkSignatureBits } from '../../../../../../common/x509/signature.js';
import { DEFAULT_KEY_USAGE, extKeyUsage, keyUsage } from '../../../../../../common/x509/usages.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { newKey } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { storeCertificate } from '../certificates.js';
import { isSelfSigned } from '../directory.js';
import {
  formatFields,
  lifetimeFields,
  nameFields,
  purposeFields,
  signatureFields,
} from '../fields.js';
import { checkKey, checkUsable, draftLeaf } from '../leaf.js';
import { Output } from '../output.js';
import { requestedNames } from '../requested-names.js';
import { ANY_NAME_ROLE, type Role, roleFor, roleNamed } from '../role.js';
import { type Ca, openCa } from '../signing.js';
import { validityOf, withinIssuer } from '../validity.js';

const leafFields = {
  ...nameFields,
  ...lifetimeFields,
  ...formatFields,
  user_ids: field.strings("The subject's user ids.", []),
  remove_roots_from_chain: field.boolean('Leave self-signed certificates out of ca_chain.', false),
  issuer_ref: field.string('Counts only in the path.', ''),
  role: field.string('The role.', ''),
};

const csrField = { csr: field.string('The request, in PEM.', '') };

type LeafInput = Input<typeof leafFields>;

/** Policies judge the path, so a field of the body must not choose another issuer. */
function issuerRefOf({ path }: RequestContext, input: LeafInput, role: Role): string {
  return path.startsWith('issuer/') ? input.issuer_ref : role.issuer_ref;
}

async function callersRole(context: RequestContext, name: string): Promise<Role> {
  return roleFor(await roleNamed(context.storage, name), context.placeholder);
}

interface Outcome {
  readonly ca: Ca;
  readonly role: Role;
  readonly issued: Issued;
  readonly key?: KeyObject;
}

function finish(
  context: RequestContext,
  input: LeafInput,
  output: Output,
  outcome: Outcome,
): Result {
  const { ca, role, issued, key } = outcome;
  if (!role.no_store) storeCertificate(context.storage, issued, ca.issuer.authority);
  const chain = ca.chain.filter((link) => !(input.remove_roots_from_chain && isSelfSigned(link)));
  const data = {
    ...output.certificate(issued, key, chain),
    not_before: wholeSeconds(issued.notBefore),
    issuing_ca: output.issuer(ca.issuer),
    ca_chain: chain.length > 0 ? chain.map((link) => output.issuer(link)) : undefined,
  };
  if (!role.generate_lease) return { data };
  const ttl = issued.notAfter - context.now;
  return { data, lease: { ttl, renewable: false, internal: { serial: issued.serial } } };
}

export const issueRoutes = [
  route({
    pattern: ['issue/{role}', 'issuer/{issuer_ref}/issue/{role}'],
    summary: 'Make a key and its certificate. The key is not stored.',
    fields: {
      ...leafFields,
      key_type: field.string('For a role that allows any: rsa, ec or ed25519.', ''),
      key_bits: field.integer('For a role that allows any type.', 0),
    },
    handlers: {
      async write(context, input) {
        const role = await callersRole(context, input.role);
        const output = new Output(input);
        const { key_type: type, key_bits: bits } = role.key_type === 'any' ? input : role;
        if (type === '') throw badRequest('this role allows any key type, so give key_type');
        if (role.key_type !== 'any' && (input.key_type || input.key_bits)) {
          context.warn('key_type and key_bits were ignored, since the role sets them.');
        }
        const kind = keyKind(type, bits);
        const ca = await openCa(context, issuerRefOf(context, input, role), role);
        const request = { role, names: requestedNames(role, input), lifetime: input };
        const draft = draftLeaf(context, ca, request, context.warn);
        const key = await context.once(`key ${type} ${bits}`, () => newKey(context, kind));
        const issued = await signDraft(ca, draft, key);
        return finish(context, input, output, { ca, role, issued, key });
      },
    },
  }),
  route({
    pattern: ['sign/{role}', 'issuer/{issuer_ref}/sign/{role}'],
    summary: 'Sign a CSR, as far as the role allows what it asks for.',
    fields: { ...leafFields, ...csrField },
    handlers: {
      async write(context, input) {
        const role = await callersRole(context, input.role);
        const output = new Output(input);
        const csr = await readPemCsr(input.csr);
        checkKey(role, csr.publicKey);
        const ca = await openCa(context, issuerRefOf(context, input, role), role);
        const names = requestedNames(role, input, csr);
        if (input.common_name !== '' && input.common_name !== names.commonName) {
          context.warn('common_name was ignored, since the role takes it from the CSR.');
        }
        const asked = [...input.alt_names, ...input.ip_sans, ...input.uri_sans];
        const got = new Set([...names.dns, ...names.emails, ...names.ips, ...names.uris]);
        if (role.use_csr_sans && asked.some((name) => name !== '' && !got.has(name))) {
          context.warn(
            'alt_names, ip_sans and uri_sans were ignored, since the role takes them from the CSR.',
          );
        }
        const source = role.use_csr_sans ? 'CSR' : undefined;
        const draft = draftLeaf(
          context,
          ca,
          { role, names, lifetime: input, source },
          context.warn,
        );
        const issued = await signDraft(ca, draft, csr.publicKey);
        return finish(context, input, output, { ca, role, issued });
      },
    },
  }),
  route({
    pattern: [
      'sign-verbatim',
      'sign-verbatim/{role}',
      'issuer/{issuer_ref}/sign-verbatim',
      'issuer/{issuer_ref}/sign-verbatim/{role}',
    ],
    summary: 'Sign a CSR with its own subject and extensions, but never as a CA.',
    fields: {
      ...leafFields,
      ...csrField,
      ...signatureFields,
      ...purposeFields,
      key_usage: field.strings('For a CSR that names none.', DEFAULT_KEY_USAGE),
      basic_constraints_valid_for_non_ca: field.boolean('State that it is not a CA.', false),
    },
    handlers: {
      async write(context, input) {
        const role = input.role ? await roleNamed(context.storage, input.role) : ANY_NAME_ROLE;
        const output = new Output(input);
        const csr = await readPemCsr(input.csr);
        checkSignatureBits(input.signature_bits);
        const ca = await openCa(context, issuerRefOf(context, input, role), input);
        if (csr.asksForCa) context.warn('The CSR asks to be a CA, which was not granted.');
        const deniesCa =
          input.basic_constraints_valid_for_non_ca ||
          (csr.keyUsage ?? input.key_usage).some((usage) => usage.toLowerCase() === 'certsign');
        const names = requestedNames(ANY_NAME_ROLE, input, csr);
        const hasOwnNames = csr.extensions.some(({ id }) => id === EXTENSION.altNames);
        const { subject } = csr;
        checkUsable(ca, subject, csr.altNames);
        const extensions = [
          deniesCa ? basicConstraints(false) : undefined,
          ...csr.extensions.filter(({ id }) => id !== EXTENSION.basicConstraints),
          keyUsage(input.key_usage),
          extKeyUsage(input.ext_key_usage, input.ext_key_usage_oids),
          hasOwnNames ? undefined : altNames(names, subject),
        ];
        const asked = validityOf(input, role, context, context.warn);
        const { certificate, issuer } = ca;
        const validity = withinIssuer(
          asked,
          certificate.notAfter,
          issuer.notAfterBehavior,
          context.now,
        );
        const signed = await signDraft(ca, { ...validity, subject, extensions }, csr.publicKey);
        // What was copied must not make a certificate that cannot be read back.
        return finish(context, input, output, { ca, role, issued: readCertificate(signed.der) });
      },
    },
  }),
];

/** Makes a root, or the request for an intermediate. */
import { type KeyObject, randomUUID } from 'node:crypto';
import { readCertificate, signDraft } from '../../../../../../common/x509/certificate.js';
import { makeCsr } from '../../../../../../common/x509/csr.js';
import { authorityKeyId, basicConstraints } from '../../../../../../common/x509/extensions.js';
import { keyIdentifierOf, keyKind, spkiOf } from '../../../../../../common/x509/keys.js';
import { algorithmFor } from '../../../../../../common/x509/signature.js';
import { keyUsage } from '../../../../../../common/x509/usages.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { newKey } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { storeCertificate } from '../certificates.js';
import { checkName, DEFAULT, findIssuer, keyOf, privateKeyOf } from '../directory.js';
import { DirectoryEditor } from '../directory-editor.js';
import { newKeyFields } from '../fields.js';
import { certificateBlock, Output } from '../output.js';
import type { Key } from '../records.js';
import { hasUrls, mountUrlsOf, NO_URLS_WARNING, urlExtensions } from '../urls.js';
import { validityOf } from '../validity.js';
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

const keyFields = {
  ...newKeyFields,
  exported: field.string('internal, exported to get the key too, or existing.', 'existing'),
  key_ref: field.string('The existing key.', DEFAULT),
};

interface CaKey {
  readonly entry: Key;
  readonly key: KeyObject;
  /** The key again, if the caller is to get it. That is never so for one that was there before. */
  readonly exported?: KeyObject;
}

async function keyFor(
  context: RequestContext,
  editor: DirectoryEditor,
  input: Input<typeof keyFields>,
): Promise<CaKey> {
  if (input.exported === 'existing') {
    if ('key_type' in context.data || 'key_bits' in context.data) {
      throw badRequest('key_type and key_bits cannot be given for an existing key');
    }
    const entry = keyOf(editor.directory, input.key_ref);
    return { entry, key: await privateKeyOf(context.storage, entry.id) };
  }
  if (input.exported !== 'internal' && input.exported !== 'exported') {
    throw badRequest('the path must end in internal, exported or existing');
  }
  const kind = keyKind(input.key_type, input.key_bits);
  checkName('key', input.key_name, editor.directory.keys);
  const key = await context.once('key', () => newKey(context, kind));
  const { entry } = await editor.addKey(key, input.key_name);
  return { entry, key, exported: input.exported === 'exported' ? key : undefined };
}

export async function warnOfNoUrls({ storage, warn }: RequestContext): Promise<void> {
  if (!hasUrls(await mountUrlsOf(storage))) warn(NO_URLS_WARNING);
}

const rootFields = {
  ...caFields,
  ...constraintFields,
  ...keyFields,
  issuer_name: field.string('A name for the issuer.', ''),
};

async function generateRoot(
  context: RequestContext,
  input: Input<typeof rootFields>,
): Promise<Result> {
  const output = new Output(input);
  const editor = await DirectoryEditor.open(context);
  const isNext = context.path.startsWith('root/rotate/') && !findIssuer(editor.directory, 'next');
  const name = input.issuer_name || (isNext ? 'next' : '');
  checkName('issuer', name, editor.directory.issuers);
  const { subject, names } = caNames(input);
  checkCaSubject(subject);
  const draft = {
    ...validityOf(input, caLimits(input), context, context.warn),
    subject,
    extensions: [
      caKeyUsage(input.key_usage),
      basicConstraints(true, pathLengthOf(input)),
      names,
      ...caConstraints(input),
    ],
  };
  const id = randomUUID();
  const urls = await urlExtensions(context.storage, { id });

  const { entry: keyEntry, key, exported } = await keyFor(context, editor, input);
  const itself = {
    certificate: { subject },
    signer: { key, algorithm: algorithmFor(key, input) },
    extensions: [authorityKeyId(keyIdentifierOf(spkiOf(key))), ...urls],
  };
  const issued = await signDraft(itself, draft, key);
  const { entry } = await editor.addIssuer(readCertificate(issued.der), name, id);
  editor.update({ ...entry, revocationAlgorithm: itself.signer.algorithm.name });
  await editor.save(editor.directory.followsLatest ? { defaultIssuer: id } : {});
  storeCertificate(context.storage, issued, entry.authority);
  await warnOfNoUrls(context);
  return {
    data: {
      ...output.certificate(issued, exported, []),
      issuing_ca: output.encode(certificateBlock(issued.der)),
      issuer_id: id,
      issuer_name: name,
      key_id: keyEntry.id,
      key_name: keyEntry.name,
    },
  };
}

const requestFields = {
  ...caFields,
  ...keyFields,
  add_basic_constraints: field.boolean('Ask to be a CA, as some signers need.', false),
};

async function generateRequest(
  context: RequestContext,
  input: Input<typeof requestFields>,
): Promise<Result> {
  const output = new Output(input);
  const { subject, names } = caNames(input);
  const rights = input.add_basic_constraints ? basicConstraints(true) : undefined;
  const extensions = [names, rights, keyUsage(input.key_usage)];
  const editor = await DirectoryEditor.open(context);
  const { entry, key, exported } = await keyFor(context, editor, input);
  const der = await makeCsr(subject, extensions, { key, algorithm: algorithmFor(key, input) });
  await editor.save();
  await warnOfNoUrls(context);
  const csr = output.main({ label: 'CERTIFICATE REQUEST', der }, exported);
  return { data: { csr, key_id: entry.id, ...output.privateKey(exported) } };
}

export const generateRoutes = [
  route({
    pattern: [
      'root/generate/{exported}',
      'root/rotate/{exported}',
      'issuers/generate/root/{exported}',
    ],
    summary: 'Make a self-signed issuer. Rotating names it next.',
    fields: rootFields,
    handlers: { write: generateRoot },
  }),
  route({
    pattern: ['intermediate/generate/{exported}', 'issuers/generate/intermediate/{exported}'],
    summary: 'Make the CSR of an intermediate CA, whose key stays in the mount.',
    fields: requestFields,
    handlers: { write: generateRequest },
  }),
  route({
    pattern: 'intermediate/cross-sign',
    summary: 'Make a CSR with an existing key, for another CA to sign.',
    fields: requestFields,
    handlers: {
      write: (context, input) => generateRequest(context, { ...input, exported: 'existing' }),
    },
  }),
];

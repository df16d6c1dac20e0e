/** Brings in issuers and keys. A bundle is imported whole or not at all. */
import { readCertificate } from '../../../../../../common/x509/certificate.js';
import { importKey } from '../../../../../../common/x509/keys.js';
import { pemBlocks } from '../../../../../../common/x509/pem.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { issuerOf } from '../directory.js';
import { type Added, DirectoryEditor } from '../directory-editor.js';
import type { Issuer, Key } from '../records.js';
import { warnOfNoUrls } from './generate.js';

const MAX_BLOCKS = 100;

function idsOf(all: readonly Added<{ id: string }>[], areNew: boolean): string[] | null {
  const fresh = new Set(all.filter(({ isNew }) => isNew).map(({ entry }) => entry.id));
  const ids = [...new Set(all.map(({ entry }) => entry.id))].filter(
    (id) => fresh.has(id) === areNew,
  );
  return ids.length > 0 ? ids : null;
}

async function importBundle(
  context: RequestContext,
  text: string,
  { name, takesKeys }: { name: string; takesKeys: boolean },
): Promise<Result> {
  // OpenSSL writes the curve's name in a block before the key.
  const blocks = pemBlocks(text, name).filter(({ label }) => label !== 'EC PARAMETERS');
  if (blocks.length === 0) throw badRequest(`${name} holds no PEM block`);
  if (blocks.length > MAX_BLOCKS) throw badRequest(`${name} can have at most ${MAX_BLOCKS} blocks`);
  const editor = await DirectoryEditor.open(context);
  const keys: Added<Key>[] = [];
  const issuers: Added<Issuer>[] = [];
  for (const block of blocks.filter(({ label }) => !label.endsWith('CERTIFICATE'))) {
    const key = importKey(block);
    if (!takesKeys) throw badRequest('this path takes no private key: use issuers/import/bundle');
    keys.push(await editor.addKey(key));
  }
  for (const { der } of blocks.filter(({ label }) => label.endsWith('CERTIFICATE'))) {
    issuers.push(await editor.addIssuer(readCertificate(der)));
  }

  const { directory } = editor;
  const [latest, other] = issuers.filter(({ entry, isNew }) => isNew && entry.keyId !== '');
  const follows = directory.followsLatest ? latest : undefined;
  if (follows && other) context.warn('The default is as it was, since several issuers have keys.');
  await editor.save(follows && !other ? { defaultIssuer: follows.entry.id } : {});
  await warnOfNoUrls(context);
  return {
    data: {
      imported_issuers: idsOf(issuers, true),
      imported_keys: idsOf(keys, true),
      existing_issuers: idsOf(issuers, false),
      existing_keys: idsOf(keys, false),
      mapping: Object.fromEntries(
        issuers.map(({ entry: { id } }) => [id, issuerOf(directory, id).keyId]),
      ),
    },
  };
}

const bundleFields = { pem_bundle: field.string('Certificates and keys, in PEM.', '') };

export const importRoutes = [
  route({
    pattern: ['issuers/import/bundle', 'config/ca'],
    summary: 'Import CA certificates and private keys.',
    fields: bundleFields,
    handlers: {
      write: (context, input) =>
        importBundle(context, input.pem_bundle, { name: 'pem_bundle', takesKeys: true }),
    },
  }),
  route({
    pattern: 'issuers/import/cert',
    summary: 'Import CA certificates.',
    fields: bundleFields,
    handlers: {
      write: (context, input) =>
        importBundle(context, input.pem_bundle, { name: 'pem_bundle', takesKeys: false }),
    },
  }),
  route({
    pattern: 'intermediate/set-signed',
    summary: "Import an intermediate's certificate, with its chain.",
    fields: { certificate: field.string('Certificates, in PEM.', '') },
    handlers: {
      write: (context, input) =>
        importBundle(context, input.certificate, { name: 'certificate', takesKeys: false }),
    },
  }),
];

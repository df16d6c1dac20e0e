/** `issuers`, `issuer/*`, the default issuer, and `root`. */
import type { JsonObject } from '../../../../../../common/json.js';
import type { RequestContext, Result } from '../../../../sdk/context.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, pageFields } from '../../../../sdk/fields.js';
import { route } from '../../../../sdk/route.js';
import { readFields } from '../../../../sdk/router.js';
import { withColons } from '../certificates.js';
import { signerFor } from '../crl-builder.js';
import {
  certificateOf,
  DEFAULT,
  directoryOf,
  findIssuer,
  isSelfSigned,
  issuerOf,
} from '../directory.js';
import { DirectoryEditor } from '../directory-editor.js';
import { pemOf } from '../output.js';
import type { Directory } from '../records.js';
import { listingById, MEDIA, rawAnswer } from './answers.js';
import { describeIssuer, describePublicly, issuerFields, withSettings } from './issuer-settings.js';

async function update(context: RequestContext, ref: string, isPatch: boolean): Promise<Result> {
  const editor = await DirectoryEditor.open(context);
  const { directory } = editor;
  const before = issuerOf(directory, ref);
  const kept = isPatch ? describeIssuer(directory, before) : {};
  const issuer = withSettings(
    directory,
    before,
    readFields(issuerFields, { ...kept, ...context.data }),
  );
  if (before.name !== '' && before.name !== issuer.name) {
    context.warn(`A role that names the issuer "${before.name}" no longer finds it.`);
  }
  editor.update(issuer);
  await editor.save();
  return { data: describeIssuer(editor.directory, issuer) };
}

async function revoke(context: RequestContext, ref: string): Promise<Result> {
  const editor = await DirectoryEditor.open(context);
  const before = issuerOf(editor.directory, ref);
  if (before.revokedAt !== undefined) return { data: describeIssuer(editor.directory, before) };
  const issuer = await editor.revoke(before, context.now);
  await editor.save();
  const { directory } = editor;
  if (isSelfSigned(issuer)) {
    context.warn('No CRL lists a root. Remove it from the clients that trust it.');
  } else if (!signerFor(directory, issuer.signedBy ?? '', 'crl-signing')) {
    context.warn("This mount does not sign its parent's CRL. Revoke it where it was signed, too.");
  }
  if (issuer.id === directory.defaultIssuer) {
    context.warn('This is the default issuer, and it issues no more. Choose another.');
  }
  return { data: describeIssuer(directory, issuer) };
}

function describeDefault({ defaultIssuer, followsLatest }: Directory): JsonObject {
  return { default: defaultIssuer, default_follows_latest_issuer: followsLatest };
}

async function chooseDefault(
  context: RequestContext,
  ref: string,
  follows?: boolean,
): Promise<Result> {
  const editor = await DirectoryEditor.open(context);
  if (ref === DEFAULT || (ref === '' && follows === undefined)) {
    throw badRequest("default must be an issuer's name or id");
  }
  const issuer = ref === '' ? undefined : issuerOf(editor.directory, ref);
  if (issuer?.keyId === '') context.warn('The default issuer has no key, so it cannot sign.');
  await editor.save({
    defaultIssuer: issuer?.id ?? editor.directory.defaultIssuer,
    followsLatest: follows ?? editor.directory.followsLatest,
  });
  return { data: describeDefault(editor.directory) };
}

export const issuerRoutes = [
  route({
    pattern: 'issuers/',
    summary: 'List the issuers.',
    access: 'public',
    fields: pageFields,
    handlers: {
      async list({ storage }, page) {
        const { issuers, defaultIssuer } = await directoryOf(storage);
        return listingById(issuers, page, (issuer) => ({
          issuer_name: issuer.name,
          is_default: issuer.id === defaultIssuer,
          key_id: issuer.keyId,
          serial_number: withColons(certificateOf(issuer).serial),
        }));
      },
    },
  }),
  route({
    pattern: ['issuer/{issuer_ref}/json', 'issuer/{issuer_ref}/pem', 'issuer/{issuer_ref}/der'],
    summary: "Get an issuer's certificate.",
    access: 'public',
    handlers: {
      async read({ storage, path }, { issuer_ref: ref }) {
        const directory = await directoryOf(storage);
        const issuer = issuerOf(directory, ref);
        if (path.endsWith('/pem')) return rawAnswer(MEDIA.chain, `${pemOf(issuer)}\n`);
        if (path.endsWith('/der')) return rawAnswer(MEDIA.certificate, certificateOf(issuer).der);
        return { data: describePublicly(directory, issuer) };
      },
    },
  }),
  route({
    pattern: 'issuer/{issuer_ref}',
    summary: 'Manage an issuer. A write replaces its settings, and a patch changes the given ones.',
    fields: issuerFields,
    handlers: {
      async read({ storage }, { issuer_ref: ref }) {
        const directory = await directoryOf(storage);
        return { data: describeIssuer(directory, issuerOf(directory, ref)) };
      },
      write: (context, { issuer_ref: ref }) => update(context, ref, false),
      patch: (context, { issuer_ref: ref }) => update(context, ref, true),
      async delete(context, { issuer_ref: ref }) {
        const editor = await DirectoryEditor.open(context);
        const issuer = findIssuer(editor.directory, ref);
        if (!issuer) return;
        if (issuer.id === editor.directory.defaultIssuer) {
          context.warn('The mount has no default issuer now.');
        }
        editor.removeIssuer(issuer);
        await editor.save();
      },
    },
  }),
  route({
    pattern: 'issuer/{issuer_ref}/revoke',
    summary: "Stop an issuer from issuing, and put it on its parent's CRL.",
    handlers: { write: (context, { issuer_ref: ref }) => revoke(context, ref) },
  }),
  route({
    pattern: 'config/issuers',
    summary: 'Choose the default issuer.',
    fields: {
      default: field.string("The issuer's name or id.", ''),
      default_follows_latest_issuer: field.boolean(
        'Each new issuer with a key becomes the default.',
      ),
    },
    handlers: {
      read: async ({ storage }) => ({ data: describeDefault(await directoryOf(storage)) }),
      write: (context, input) =>
        chooseDefault(context, input.default, input.default_follows_latest_issuer),
    },
  }),
  route({
    pattern: 'root/replace',
    summary: 'Make the root that a rotation made the default.',
    fields: { default: field.string("The issuer's name or id.", 'next') },
    handlers: { write: (context, input) => chooseDefault(context, input.default) },
  }),
  route({
    pattern: 'root',
    summary: 'Delete every issuer and key.',
    access: 'sudo',
    handlers: {
      async delete(context) {
        const editor = await DirectoryEditor.open(context);
        const { issuers, keys } = editor.directory;
        for (const issuer of issuers) editor.removeIssuer(issuer);
        for (const key of keys) editor.removeKey(key);
        await editor.save();
        context.warn(`Deleted every issuer and key: ${issuers.length} and ${keys.length}.`);
      },
    },
  }),
];

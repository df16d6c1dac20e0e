/** The route for a secret as a whole: its settings, its labels and its removal. */
import type { JsonObject } from '../../../../../common/json.js';
import type { RequestContext } from '../../../sdk/context.js';
import { toCustomMetadata } from '../../../sdk/custom-metadata.js';
import { field, type Input } from '../../../sdk/fields.js';
import { route } from '../../../sdk/route.js';
import { hasSettings, settingsFields, withSettings } from './config.js';
import { mergePatch } from './documents.js';
import { announce } from './events.js';
import { newSecret, type Secret } from './secret.js';
import { mountSettings, newId, removeSecret, secretExists, secrets } from './store.js';
import { secretView } from './views.js';

const fields = {
  ...settingsFields,
  custom_metadata: field.object('Labels for the secret. Whoever can read a value sees them.'),
};

type Change = Input<typeof fields> & { readonly path: string };

async function save(
  context: RequestContext,
  operation: 'metadata-write' | 'metadata-patch',
  before: Secret,
  change: Change,
): Promise<void> {
  const { path, custom_metadata: labels } = change;
  const customMetadata = labels ? toCustomMetadata(labels) : before.customMetadata;
  context.storage.put(secrets, path, { ...withSettings(before, change), customMetadata });
  if (change.cas_required === false && (await mountSettings(context.storage)).casRequired) {
    context.warn(
      '"cas_required" set to false, but is mandated by backend config. This value will be ignored.',
    );
  }
  announce(context, operation, path);
}

/** In a merge patch, null puts a member back to its default. */
function patched(secret: Secret, input: Change, body: JsonObject): Change {
  const labels = input.custom_metadata && mergePatch(secret.customMetadata, input.custom_metadata);
  return {
    path: input.path,
    max_versions: body.max_versions === null ? 0 : input.max_versions,
    cas_required: body.cas_required === null ? false : input.cas_required,
    delete_version_after: body.delete_version_after === null ? 0 : input.delete_version_after,
    custom_metadata: body.custom_metadata === null ? {} : labels,
  };
}

export const metadataRoute = route({
  pattern: 'metadata/{path*}',
  summary: "Read or change a secret's settings and labels, or remove it with all its versions.",
  fields,
  exists: secretExists,
  handlers: {
    async read({ storage, autonomously }, { path }) {
      const secret = await storage.get(secrets, path);
      if (!secret) return undefined;
      // An event needs a commit. A store that takes no writes must still answer reads.
      await autonomously((note) => {
        announce(note, 'metadata-read', path);
        return Promise.resolve();
      }).catch(() => undefined);
      return { data: secretView(secret) };
    },

    async write(context, input) {
      if (!hasSettings(input) && !input.custom_metadata) return;
      const secret = await context.storage.get(secrets, input.path);
      await save(context, 'metadata-write', secret ?? newSecret(newId(), context.now), input);
    },

    async patch(context, input) {
      const secret = await context.storage.get(secrets, input.path);
      if (!secret) return { status: 404 };
      await save(context, 'metadata-patch', secret, patched(secret, input, context.data));
      return undefined;
    },

    async delete(context, { path }) {
      if (await removeSecret(context, path)) announce(context, 'metadata-delete', path);
    },
  },
});

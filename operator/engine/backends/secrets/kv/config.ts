/** The settings that a mount and a secret both have, and the route that sets the mount's. */
import { SECOND, wholeSeconds } from '../../../../../common/duration.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Input } from '../../../sdk/fields.js';
import { route } from '../../../sdk/route.js';
import { announce } from './events.js';
import type { Settings } from './secret.js';
import { mountSettings, putMountSettings } from './store.js';
import { settingsView } from './views.js';

export const settingsFields = {
  max_versions: field.integer("Versions to keep. A secret's setting outranks the mount's."),
  cas_required: field.boolean('Refuse a write that has no cas option.'),
  delete_version_after: field.duration('Soft-delete each new version after this long.'),
};

type SettingsInput = Input<typeof settingsFields>;

export function hasSettings(input: SettingsInput): boolean {
  return (input.max_versions ?? input.cas_required ?? input.delete_version_after) !== undefined;
}

/** What the input leaves out stays as it was. */
export function withSettings<T extends Settings>(before: T, input: SettingsInput): T {
  const maxVersions = input.max_versions ?? before.maxVersions;
  if (maxVersions < 0) throw badRequest('max_versions cannot be negative');
  const after = input.delete_version_after ?? before.deleteVersionAfter;
  return {
    ...before,
    maxVersions,
    casRequired: input.cas_required ?? before.casRequired,
    deleteVersionAfter: Math.max(wholeSeconds(after), -1) * SECOND,
  };
}

export const configRoute = route({
  pattern: 'config',
  summary: 'Read or change the settings that hold for every secret of the mount.',
  fields: {
    ...settingsFields,
    delete_version_after: field.signedDuration(
      'Soft-delete each new version after at most this long. Below zero, none is ever deleted.',
    ),
  },
  handlers: {
    read: async ({ storage }) => ({ data: settingsView(await mountSettings(storage)) }),

    async write(context, input) {
      if (!hasSettings(input)) return;
      putMountSettings(context.storage, withSettings(await mountSettings(context.storage), input));
      announce(context, 'config-write', '');
    },
  },
});

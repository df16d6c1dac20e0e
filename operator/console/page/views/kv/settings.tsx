/** The settings that a secret and a mount share, and a secret's custom metadata. */
import type { JSX } from 'preact';
import type { JsonObject } from '../../../../../common/json.js';
import { Check, Field } from '../../ui/forms.js';
import { dataOf, type Row, rowsOf } from './draft.js';
import type { Metadata, Settings } from './kv.js';
import { Rows } from './rows.js';

export interface SettingsForm {
  readonly maxVersions: string;
  readonly casRequired: boolean;
  readonly deleteAfter: string;
  /** A mount has none. */
  readonly labels?: readonly Row[];
}

const DEFAULTS = {
  max_versions: 0,
  cas_required: false,
  delete_version_after: '0s',
  custom_metadata: null,
};

export function formOf(
  from: Settings | Pick<Metadata, keyof typeof DEFAULTS> = DEFAULTS,
): SettingsForm {
  return {
    maxVersions: String(from.max_versions),
    casRequired: from.cas_required,
    deleteAfter: from.delete_version_after,
    labels: 'custom_metadata' in from ? rowsOf(from.custom_metadata ?? {}) : undefined,
  };
}

export function bodyOf({
  maxVersions,
  casRequired,
  deleteAfter,
  labels,
}: SettingsForm): JsonObject {
  if (!/^\d{0,9}$/.test(maxVersions.trim())) {
    throw new Error('The versions to keep must be a whole number.');
  }
  return {
    max_versions: Number(maxVersions),
    cas_required: casRequired,
    delete_version_after: deleteAfter.trim() || '0s',
    custom_metadata: labels && dataOf(labels),
  };
}

interface Props {
  readonly form: SettingsForm;
  readonly onChange: (form: SettingsForm) => void;
}

export function SettingsFields({ form, onChange }: Props): JSX.Element {
  const edit = (part: Partial<SettingsForm>): void => onChange({ ...form, ...part });
  const { labels } = form;
  return (
    <div class="stack">
      <div class="columns">
        <Field
          label="Versions to keep"
          hint={`Older ones are destroyed at the next write. 0 means ${labels ? "the mount's number" : '10'}.`}
          value={form.maxVersions}
          onInput={(maxVersions) => edit({ maxVersions })}
        />
        <Field
          label="Delete each version after"
          hint={`Such as 40s or 30d. 0s means ${labels ? "the mount's period" : 'never'}.`}
          value={form.deleteAfter}
          onInput={(deleteAfter) => edit({ deleteAfter })}
        />
      </div>
      <Check
        label="Require check-and-set of every write"
        checked={form.casRequired}
        onChange={(casRequired) => edit({ casRequired })}
      />
      {labels && (
        <Rows
          legend="Custom metadata"
          noun="Label"
          rows={labels}
          onChange={(rows) => edit({ labels: rows })}
        />
      )}
    </div>
  );
}

import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useAction, useCan, useLoad } from '../../hooks.js';
import { type Place, useGo, useUnsavedEdits } from '../../router.js';
import { Form } from '../../ui/forms.js';
import { Empty, Facts, Loaded, Notice, Problem, Time } from '../../ui/parts.js';
import { useChanges } from './changes.js';
import { Buttons } from './editor.js';
import type { Kv, Metadata, SecretProps, Settings } from './kv.js';
import { bodyOf, formOf, SettingsFields } from './settings.js';

export function SecretMetadata({ kv, path }: SecretProps): JSX.Element {
  const loading = useLoad(() => kv.metadata(path));
  const changes = useChanges({ kv, path }, {});
  const shown = (metadata: Metadata): JSX.Element => (
    <>
      <section class="card card-head">
        <Facts
          of={{
            'Latest version': metadata.current_version,
            'Versions kept': Object.keys(metadata.versions).length,
            Created: <Time at={metadata.created_time} />,
            Updated: <Time at={metadata.updated_time} />,
          }}
        />
        {changes.removal}
        {changes.dialog}
      </section>
      <SettingsEditor
        kv={kv}
        route={kv.route('metadata', path)}
        stored={metadata}
        here={kv.place(path, { tab: 'metadata' })}
      />
    </>
  );
  return (
    <Loaded from={loading}>
      {(metadata) => (metadata ? shown(metadata) : <Empty title="No secret at this path" />)}
    </Loaded>
  );
}

export function MountSettings({ kv }: { readonly kv: Kv }): JSX.Element {
  const route = `${kv.mount}config`;
  const here = kv.place('', { tab: 'settings' });
  const loading = useLoad(async () => (kv.isVersioned ? kv.api.read<Settings>(route) : undefined));
  return (
    <>
      <Notice tone="plain">
        In a SecretStore these follow <code>spec.kv</code>, and the operator undoes an edit.
      </Notice>
      <Loaded from={loading}>
        {(stored) => stored && <SettingsEditor kv={kv} route={route} stored={stored} here={here} />}
      </Loaded>
    </>
  );
}

interface EditorProps {
  readonly kv: Kv;
  readonly route: string;
  readonly stored: Settings | Metadata;
  readonly here: Place;
}

function SettingsEditor({ kv, route, stored, here }: EditorProps): JSX.Element {
  const go = useGo();
  const [first] = useState(() => formOf(stored));
  const [form, setForm] = useState(first);
  const { busy, error, run } = useAction();
  const mayWrite = useCan([route])('update', route);
  useUnsavedEdits(form !== first);

  // These routes have no check-and-set. Sending only what was edited spares others' changes.
  const save = async (): Promise<void> => {
    const before = bodyOf(first);
    const edited = Object.entries(bodyOf(form)).filter(
      ([name, value]) => JSON.stringify(value) !== JSON.stringify(before[name]),
    );
    if (edited.length > 0) await kv.api.write(route, Object.fromEntries(edited));
    go(here, { outcome: edited.length > 0 ? 'Saved.' : 'Nothing was changed.' });
  };

  return (
    <Form class="card stack" onSubmit={() => run(save)}>
      <fieldset disabled={!mayWrite}>
        <SettingsFields form={form} onChange={setForm} />
      </fieldset>
      <Problem error={error} />
      {mayWrite && <Buttons busy={busy} />}
    </Form>
  );
}

/** Every write to KV version 2 names the version that the person saw. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { JsonObject } from '../../../../../common/json.js';
import { useAction, useLoad } from '../../hooks.js';
import { Link, type Place, useGo, useUnsavedEdits } from '../../router.js';
import { unlessDenied } from '../../transport.js';
import { Field, Form } from '../../ui/forms.js';
import { Loaded, Notice, Problem } from '../../ui/parts.js';
import { Diff } from './diff.js';
import { blankRow, dataOf, type Row, rowsOf } from './draft.js';
import { folderOf, isCasConflict, type Kv, type SecretProps } from './kv.js';
import { Rows } from './rows.js';
import { bodyOf, formOf, SettingsFields } from './settings.js';

type Latest = Awaited<ReturnType<Kv['latest']>>;

export function Buttons(props: { busy: boolean; back?: Place; save?: string }): JSX.Element {
  return (
    <div class="actions foot">
      <button class="primary" aria-busy={props.busy}>
        {props.save ?? 'Save'}
      </button>
      {props.back && (
        <Link class="button" to={props.back}>
          Cancel
        </Link>
      )}
    </div>
  );
}

export function CreateSecret({ kv, path: start }: SecretProps): JSX.Element {
  const go = useGo();
  const [path, setPath] = useState(start);
  const [rows, setRows] = useState<readonly Row[]>(() => [blankRow()]);
  const [defaults] = useState(() => formOf());
  const [settings, setSettings] = useState(defaults);
  const { busy, error, run } = useAction();
  useUnsavedEdits(rows.some(({ name, text }) => name + text !== ''));

  const save = async (): Promise<void> => {
    if (path.split('/').includes('')) {
      throw new Error(
        'A path needs a name at its end, and cannot start with a slash or have two in a row.',
      );
    }
    const data = dataOf(rows);
    const metadata = settings === defaults ? undefined : bodyOf(settings);
    const taken = new Error(`There is already a secret at ${path}. Nothing was written.`);
    if (metadata || !kv.isVersioned) {
      const { number, data: found } = await kv.latest(path);
      if (number > 0 || found) throw taken;
    }
    // First, because a version gets its deletion time when it is written.
    if (metadata) await kv.api.write(kv.route('metadata', path), metadata);
    await kv.write(path, data, 0).catch((failure: unknown) => {
      throw isCasConflict(failure) ? taken : failure;
    });
    go(kv.place(path), { replace: true, outcome: `Created ${path}.` });
  };

  return (
    <Form class="card stack" onSubmit={() => run(save)}>
      <Field
        label="Path"
        hint="Slashes make folders. A path is stored in the clear, so put no secret in it."
        required
        value={path}
        onInput={setPath}
      />
      <Rows legend="Secret data" noun="Key" isSecret rows={rows} onChange={setRows} />
      {kv.isVersioned && (
        <details>
          <summary>Metadata</summary>
          <SettingsFields form={settings} onChange={setSettings} />
        </details>
      )}
      <Problem error={error} />
      <Buttons busy={busy} back={kv.place(folderOf(start))} />
    </Form>
  );
}

export function EditSecret(props: SecretProps & { readonly version?: string }): JSX.Element {
  const { kv, path, version } = props;
  const loading = useLoad(async () => {
    const latest = await kv.latest(path);
    const isOlder = version !== undefined && Number(version) !== latest.number;
    const data = isOlder ? (await kv.read(path, version).catch(unlessDenied))?.data : latest.data;
    return { latest, data, older: isOlder ? version : undefined };
  });
  return <Loaded from={loading}>{(start) => <Editor kv={kv} path={path} start={start} />}</Loaded>;
}

interface EditorProps extends SecretProps {
  readonly start: { latest: Latest; data?: JsonObject | null; older?: string };
}

function Editor({ kv, path, start: loaded }: EditorProps): JSX.Element {
  const go = useGo();
  // A later load, as after a new login, must not move the version that the edit is based on.
  const [start] = useState(loaded);
  const [first] = useState(() => rowsOf(start.data ?? {}));
  const [rows, setRows] = useState<readonly Row[]>(first);
  const [conflict, setConflict] = useState<{ theirs: Latest; ours: JsonObject }>();
  const { busy, error, run } = useAction();
  useUnsavedEdits(rows !== first);

  const save = async (): Promise<void> => {
    const ours = dataOf(rows);
    try {
      const made = await kv.write(path, ours, (conflict?.theirs ?? start.latest).number);
      const outcome = made === undefined ? 'Saved.' : `Saved as version ${made}.`;
      go(kv.place(path), { replace: true, outcome });
    } catch (failure) {
      if (!isCasConflict(failure)) throw failure;
      setConflict({ theirs: await kv.latest(path), ours });
    }
  };

  const theirs = conflict?.theirs;
  return (
    <Form class="card stack" onSubmit={() => run(save)}>
      <h2>{kv.isVersioned ? 'New version' : 'Edit'}</h2>
      {!start.data && (
        <Notice tone="warn">
          There is no value that this token can read, so you start from nothing. Saving replaces
          every key.
        </Notice>
      )}
      {start.data && start.older && (
        <Notice tone="warn">
          You start from version {start.older}. The latest is version {start.latest.number}.
        </Notice>
      )}
      {!kv.isVersioned && (
        <Notice tone="plain">
          KV version 1 has no check-and-set and no history. Saving replaces whatever is there.
        </Notice>
      )}
      <Rows legend="Secret data" noun="Key" isSecret rows={rows} onChange={setRows} />
      {conflict && theirs && (
        <div key={theirs.number} class="stack">
          <div class="notice warn" role="alert">
            <strong>Version {theirs.number} was written while you were editing.</strong> Nothing was
            saved, and your edits are still here. Take over what you want to keep of it, and save
            again.
          </div>
          {theirs.data && (
            <Diff
              label={`What your save would have changed in version ${theirs.number}`}
              before={theirs.data}
              after={conflict.ours}
            />
          )}
        </div>
      )}
      <Problem error={error} />
      <Buttons
        busy={busy}
        back={kv.place(path)}
        save={theirs && `Save over version ${theirs.number}`}
      />
    </Form>
  );
}

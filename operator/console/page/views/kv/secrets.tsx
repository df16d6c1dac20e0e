/** Leads from a place to a mount, a folder, or one face of a secret. */
import type { JSX } from 'preact';
import { useEffect } from 'preact/hooks';
import { member } from '../../../../../common/json.js';
import { visibleMounts } from '../../../../../common/rotation/view/load.js';
import { useLoad } from '../../hooks.js';
import { Link, type Params, useGo, type Visit } from '../../router.js';
import { useScope } from '../../session.js';
import { Icon } from '../../ui/icons.js';
import { Empty, Loaded, Page } from '../../ui/parts.js';
import { CreateSecret, EditSecret } from './editor.js';
import { Folder } from './folder.js';
import { History } from './history.js';
import { Kv, type SecretProps } from './kv.js';
import { MountSettings, SecretMetadata } from './metadata.js';
import { SecretValue } from './value.js';

const FACES = { edit: EditSecret, history: History, metadata: SecretMetadata };

export function Secrets({ params }: Visit): JSX.Element {
  const { api } = useScope();
  const go = useGo();
  const loading = useLoad(async () =>
    (await visibleMounts(api)).filter(({ type }) => type === 'kv').map((it) => new Kv(api, it)),
  );
  const mounts = loading.result?.value;
  const only = mounts?.length === 1 && params.mount === undefined ? mounts[0] : undefined;
  useEffect(() => only && go(only.place(params.path ?? '', params), { replace: true }), [only]);

  // A link may name any path, and only a KV mount is treated as one.
  const kv = mounts?.find(({ mount }) => mount === params.mount);
  if (kv) return <Inside kv={kv} path={params.path ?? ''} params={params} />;
  if (only || (!mounts && !loading.error)) return <p class="loading">Loading…</p>;
  return (
    <Page title="Secrets">
      <Loaded from={loading}>
        {(found) => (
          <>
            {(found.length === 0 || params.mount) && (
              <Empty title={`No KV mount ${params.mount ? `at ${params.mount}` : 'here'}`}>
                This token has no grant on one, or this namespace has none.
              </Empty>
            )}
            {found.length > 0 && (
              <ul class="card entries" aria-label="Mounts">
                {found.map((it) => (
                  <li key={it.mount}>
                    <Icon name="secrets" />
                    <Link to={it.place('')}>{it.mount}</Link>
                    <span class="muted">KV version {it.isVersioned ? 2 : 1}</span>
                  </li>
                ))}
              </ul>
            )}
          </>
        )}
      </Loaded>
    </Page>
  );
}

function Inside({ kv, path, params }: SecretProps & { readonly params: Params }): JSX.Element {
  const { tab = '', version } = params;
  const at = { kv, path };
  const trail = <Trail {...at} isInside={tab === 'create' || tab === 'settings'} />;
  if (tab === 'create' || tab === 'settings') {
    return (
      <Page title={tab === 'create' ? 'Create a secret' : `Settings of ${kv.mount}`} above={trail}>
        {tab === 'create' ? <CreateSecret {...at} /> : <MountSettings kv={kv} />}
      </Page>
    );
  }
  if (path === '' || path.endsWith('/')) return <Folder {...at} trail={trail} />;

  const face = kv.isVersioned || tab === 'edit' ? tab : '';
  const Face: typeof SecretValue = member(FACES, face) ?? SecretValue;
  const tabs = Object.entries({ Secret: '', History: 'history', Metadata: 'metadata' });
  return (
    <Page title={path} above={trail}>
      {kv.isVersioned && face !== 'edit' && (
        <nav class="tabs" aria-label="Secret">
          {tabs.map(([title, name]) => (
            <Link key={name} to={kv.place(path, { tab: name })} current={face === name}>
              {title}
            </Link>
          ))}
        </nav>
      )}
      <Face {...at} version={version} />
    </Page>
  );
}

/** The folders above this page. */
function Trail({ kv, path, isInside }: SecretProps & { readonly isInside: boolean }): JSX.Element {
  const names = path.split('/').slice(0, -1);
  const folders = [kv.mount.slice(0, -1), ...names].map((name, depth) => ({
    name,
    path: [...names.slice(0, depth), ''].join('/'),
  }));
  return (
    <nav class="trail" aria-label="Folders">
      <Link to={{ view: 'secrets', params: {} }}>Secrets</Link>
      {folders
        .filter((folder) => isInside || folder.path !== path)
        .map((folder) => (
          <Link key={folder.path} to={kv.place(folder.path)}>
            {folder.name}
          </Link>
        ))}
    </nav>
  );
}

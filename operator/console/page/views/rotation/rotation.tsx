/** The main view: a card for each transit key. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import type { ApiClient } from '../../../../../common/api/client.js';
import { visibleMounts } from '../../../../../common/rotation/view/load.js';
import { useLoad } from '../../hooks.js';
import { Link, useGo, type Visit } from '../../router.js';
import { useScope } from '../../session.js';
import { unlessDenied } from '../../transport.js';
import { Field, Form } from '../../ui/forms.js';
import { Empty, Loaded, Notice, Page } from '../../ui/parts.js';
import { KeyCard } from './card.js';

/** Each card asks for itself, every second at most. */
const PAGE = 8;

interface Listing {
  readonly mount: string;
  /** Undefined when the token may not list. */
  readonly names?: readonly string[];
}

async function listKeys(api: ApiClient): Promise<Listing[]> {
  const mounts = (await visibleMounts(api)).filter(({ type }) => type === 'transit');
  return Promise.all(
    mounts.map(async ({ path }) => ({
      mount: path,
      names: await api.list(`${path}keys`).catch(unlessDenied),
    })),
  );
}

export function Rotation({ params: { mount, key } }: Visit): JSX.Element {
  const { api } = useScope();
  const listings = useLoad(() => listKeys(api));
  const all = <Link to={{ view: 'rotation', params: {} }}>All keys</Link>;
  return (
    <Page title="Rotation" actions={key && all}>
      <Loaded from={listings}>
        {(found) => {
          // A link may name any path, and only a transit mount is asked for a key.
          const chosen = found.find((listing) => listing.mount === (mount ?? listing.mount));
          if (chosen)
            return key ? <KeyCard mount={chosen.mount} name={key} /> : <Keys of={found} />;
          return (
            <Empty title="No transit mount here">
              This token has no grant on one, or this namespace has none.{' '}
              <Link to={{ view: 'stores', params: {} }}>Choose another store</Link>
            </Empty>
          );
        }}
      </Loaded>
    </Page>
  );
}

function Keys({ of: listings }: { readonly of: readonly Listing[] }): JSX.Element {
  const [filter, setFilter] = useState('');
  const [limit, setLimit] = useState(PAGE);
  const keys = listings.flatMap(({ mount, names = [] }) => names.map((name) => ({ mount, name })));
  const matching = keys.filter(({ name }) => name.toLowerCase().includes(filter.toLowerCase()));
  const unlisted = listings.filter(({ names }) => !names);
  return (
    <>
      {unlisted.map(({ mount }) => (
        <OpenKey key={mount} mount={mount} />
      ))}
      {keys.length > 3 && (
        <div class="toolbar">
          <Field label="Filter keys" value={filter} onInput={setFilter} />
        </div>
      )}
      {matching.slice(0, limit).map((key) => (
        <KeyCard key={key.mount + key.name} {...key} />
      ))}
      {matching.length > limit && (
        <button onClick={() => setLimit(limit + PAGE)}>
          Show more ({matching.length - limit} left)
        </button>
      )}
      {keys.length > 0 && matching.length === 0 && <Empty title="No key matches" />}
      {keys.length + unlisted.length === 0 && (
        <Empty title="No keys yet">Apply a TransitKey, and a RotationPolicy that rotates it.</Empty>
      )}
    </>
  );
}

function OpenKey({ mount }: { readonly mount: string }): JSX.Element {
  const [key, setKey] = useState('');
  const go = useGo();
  return (
    <>
      <Notice tone="plain">
        This token may not list {mount}keys. Name a key that it may read.
      </Notice>
      <Form class="toolbar" onSubmit={() => go({ view: 'rotation', params: { mount, key } })}>
        <Field label={`Key in ${mount}`} required value={key} onInput={setKey} />
        <button>Open</button>
      </Form>
    </>
  );
}

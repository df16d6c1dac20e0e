import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useAction, useLoad } from '../../hooks.js';
import { Link, useGo } from '../../router.js';
import { unlessDenied } from '../../transport.js';
import { Field, Form } from '../../ui/forms.js';
import { Icon } from '../../ui/icons.js';
import { Empty, Loaded, Notice, Page, Problem } from '../../ui/parts.js';
import type { SecretProps } from './kv.js';

const PAGE = 500;

export function Folder({ kv, path, trail }: SecretProps & { trail: JSX.Element }): JSX.Element {
  const go = useGo();
  const [text, setText] = useState('');
  const [further, setFurther] = useState<readonly string[][]>([]);
  const route = kv.route('metadata', path);
  const page = (after?: string): Promise<string[]> => kv.api.list(route, { limit: PAGE, after });
  const first = useLoad(() => page().catch(unlessDenied));
  const more = useAction();

  const listing = (pages: readonly string[][]): JSX.Element => {
    const names = [...new Set(pages.flat())];
    const matching = names.filter((name) => name.toLowerCase().includes(text.toLowerCase()));
    const loadMore = async (): Promise<void> => setFurther([...further, await page(names.at(-1))]);
    return (
      <>
        {names.length === 0 && <Empty title="No secrets here yet" />}
        {names.length > 0 && matching.length === 0 && (
          <Empty title="No name matches">Open goes to the path as you typed it.</Empty>
        )}
        {matching.length > 0 && (
          <ul class="card entries" aria-label="Secrets and folders">
            {matching.map((name) => (
              <li key={name}>
                <Icon name={name.endsWith('/') ? 'folder' : 'file'} />
                <Link to={kv.place(path + name)}>{name}</Link>
              </li>
            ))}
          </ul>
        )}
        <Problem error={more.error} />
        {pages.at(-1)?.length === PAGE && (
          <button onClick={() => more.run(loadMore)}>Load more</button>
        )}
      </>
    );
  };

  const actions = (
    <>
      {kv.isVersioned && path === '' && (
        <Link class="button" to={kv.place('', { tab: 'settings' })}>
          Settings
        </Link>
      )}
      <Link class="button primary" to={kv.place(path, { tab: 'create' })}>
        Create secret
      </Link>
    </>
  );
  return (
    <Page title={path || kv.mount} above={trail} actions={actions}>
      <Form class="toolbar" onSubmit={() => go(kv.place(path + text))}>
        <Field label="Filter, or type a path" required value={text} onInput={setText} />
        <button>Open</button>
      </Form>
      <Loaded from={first}>
        {(names) =>
          names ? (
            listing([names, ...further])
          ) : (
            <Notice tone="plain">
              This token may not list {route}. Type the path of a secret that it may read, or of a
              folder with a slash at its end.
            </Notice>
          )
        }
      </Loaded>
    </Page>
  );
}

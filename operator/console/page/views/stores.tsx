/** A SecretStore is the namespace `<Kubernetes namespace>/<name>/`, two levels below the root. */
import type { JSX } from 'preact';
import { useEffect, useState } from 'preact/hooks';
import type { ApiClient } from '../../../../common/api/client.js';
import { useLoad } from '../hooks.js';
import { Link, type Place, useGo, type Visit } from '../router.js';
import { asNamespace, useScope } from '../session.js';
import { unlessDenied } from '../transport.js';
import { Field, Form } from '../ui/forms.js';
import { Badge, Loaded, Notice, Page } from '../ui/parts.js';

const MAX_PARENTS = 200;

const mainView = (ns: string): Place => ({ view: 'rotation', params: { ns } });

/** Undefined when the token may not list. */
async function namespacesBelow(api: ApiClient, top: string): Promise<string[] | undefined> {
  const children = async (namespace: string): Promise<string[] | undefined> => {
    const names = await api.with({ namespace }).list('sys/namespaces').catch(unlessDenied);
    return names?.map((name) => namespace + name);
  };
  const parents = await children(top);
  const families = parents?.map(async (parent, index) => [
    parent,
    ...((index < MAX_PARENTS ? await children(parent) : undefined) ?? []),
  ]);
  return families && (await Promise.all(families)).flat();
}

const isStore = (namespace: string): boolean => namespace.split('/').length === 3;

export function Stores({ view, params }: Visit): JSX.Element {
  const { api, session, namespace } = useScope();
  const go = useGo();
  const [text, setText] = useState('');
  const found = useLoad(() => namespacesBelow(api, session.namespace));

  // The first page is skipped where there is nothing to choose.
  useEffect(() => {
    if (view !== '' || !found.result) return;
    const below = found.result.value;
    const [only, ...others] = below?.filter(isStore) ?? [];
    if (params.ns || isStore(namespace) || below?.length === 0) {
      go(mainView(namespace), { replace: true });
    } else if (only && others.length === 0) go(mainView(only), { replace: true });
  }, [found.result]);

  return (
    <Page title="Choose a store">
      <Form class="toolbar" onSubmit={() => go(mainView(asNamespace(text)))}>
        <Field
          label="Find or name a store"
          placeholder="shop/main"
          required
          value={text}
          onInput={setText}
        />
        <button>Open</button>
      </Form>
      <Loaded from={found}>
        {(below) => (
          <>
            {!below && (
              <Notice tone="plain">
                This token may not list namespaces. Type the name of a store to open it.
              </Notice>
            )}
            <ul class="card entries" aria-label="Stores">
              {[session.namespace, ...(below ?? [])]
                .filter((path) => (path || 'root').includes(text.trim()))
                .sort((a, b) => Number(isStore(b)) - Number(isStore(a)))
                .map((path) => (
                  <li key={path}>
                    <Link to={mainView(path)}>{path.slice(0, -1) || 'root'}</Link>
                    <span class="muted">{isStore(path) ? 'Store' : 'Namespace'}</span>
                    {path === namespace && <Badge tone="good">Current</Badge>}
                  </li>
                ))}
            </ul>
          </>
        )}
      </Loaded>
    </Page>
  );
}

/** One version of a secret. A value is not in the page until it is asked for. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { SECOND } from '../../../../../common/duration.js';
import type { Json } from '../../../../../common/json.js';
import { useAction, useLoad } from '../../hooks.js';
import { Link } from '../../router.js';
import { IconButton } from '../../ui/icons.js';
import { Badge, Empty, Loaded, Problem, Table, Time } from '../../ui/parts.js';
import { useChanges } from './changes.js';
import { textOf } from './draft.js';
import type { SecretProps, Version } from './kv.js';

export function SecretValue(props: SecretProps & { readonly version?: string }): JSX.Element {
  const { kv, path, version } = props;
  const loading = useLoad(() => kv.read(path, version));
  const absent = (
    <Empty title={version ? `This secret has no version ${version}` : 'No secret at this path'}>
      {!version && <Link to={kv.place(path, { tab: 'create' })}>Create it</Link>}
    </Empty>
  );
  return (
    <Loaded from={loading}>{(found) => (found ? <Shown {...props} {...found} /> : absent)}</Loaded>
  );
}

function Shown(props: SecretProps & Version & { readonly version?: string }): JSX.Element {
  const { kv, path, version, data, metadata } = props;
  const changes = useChanges(props, { version });
  const number = metadata?.version;
  // Only the engine's clock decides whether a version with a deletion time is still there.
  const state = data ? 'Live' : metadata?.destroyed ? 'Destroyed' : 'Deleted';
  return (
    <section class="card stack">
      <div class="card-head">
        <div>
          <div class="title">
            <h2>{number === undefined ? 'Value' : `Version ${number}`}</h2>
            {state !== 'Live' && <Badge tone={state === 'Deleted' ? 'warn' : 'bad'}>{state}</Badge>}
            {version && <Link to={kv.place(path)}>Go to the latest</Link>}
          </div>
          {metadata && (
            <p class="muted">
              Written <Time at={metadata.created_time} />
              {data && metadata.deletion_time && (
                <>
                  {' · '}to be deleted <Time at={metadata.deletion_time} />
                </>
              )}
            </p>
          )}
        </div>
        <div class="actions">
          {number === undefined ? changes.removal : changes.buttons(number, state)}
          {changes.mayWrite && (
            <Link class="button primary" to={kv.place(path, { tab: 'edit', version })}>
              {kv.isVersioned ? 'Create new version' : 'Edit'}
            </Link>
          )}
        </div>
      </div>
      {data ? (
        <Table label="Values" class="values" columns={['Key', 'Value', '_Actions']}>
          {Object.entries(data).map(([name, value = null]) => (
            <Row key={name} name={name} value={value} />
          ))}
        </Table>
      ) : (
        <p class="muted">
          {state === 'Deleted'
            ? 'Its value is kept, and can be read again once it is undeleted.'
            : 'Its value is gone for good.'}
        </p>
      )}
      {changes.dialog}
    </section>
  );
}

export function Mask(): JSX.Element {
  return (
    <span class="mask" role="img" aria-label="hidden">
      ••••••••••••
    </span>
  );
}

function Row({ name, value }: { readonly name: string; readonly value: Json }): JSX.Element {
  const [isShown, setShown] = useState(false);
  const [isCopied, setCopied] = useState(false);
  const { error, run } = useAction();
  const copy = async (): Promise<void> => {
    if (!isSecureContext) throw new Error('A browser copies only over HTTPS, or from localhost.');
    await navigator.clipboard.writeText(textOf(value));
    setCopied(true);
    setTimeout(() => setCopied(false), 2 * SECOND);
  };
  return (
    <tr>
      <th scope="row" class="mono">
        {name}
      </th>
      <td>
        {isShown ? <pre>{textOf(value)}</pre> : <Mask />}
        {isShown && value === '' && <span class="muted">empty</span>}
        <Problem error={error} />
      </td>
      <td class="tools">
        <IconButton
          icon={isShown ? 'hide' : 'show'}
          label={`${isShown ? 'Hide' : 'Show'} ${name}`}
          onClick={() => setShown(!isShown)}
        />
        <IconButton
          icon={isCopied ? 'done' : 'copy'}
          label={`${isCopied ? 'Copied' : 'Copy'} ${name}`}
          onClick={() => run(copy)}
        />
      </td>
    </tr>
  );
}

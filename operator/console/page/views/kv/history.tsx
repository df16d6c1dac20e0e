import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { useLoad } from '../../hooks.js';
import { Link } from '../../router.js';
import { Select } from '../../ui/forms.js';
import { Badge, Empty, Loaded, Table, Time } from '../../ui/parts.js';
import { useChanges } from './changes.js';
import { Diff } from './diff.js';
import { type Metadata, type SecretProps, stateOf } from './kv.js';

const FIRST_ROWS = 20;
const TONES = { Live: 'plain', Deleted: 'warn', Destroyed: 'bad' } as const;

export function History(props: SecretProps): JSX.Element {
  const loading = useLoad(() => props.kv.metadata(props.path));
  return (
    <Loaded from={loading}>
      {(metadata) =>
        metadata?.current_version ? (
          <Versions {...props} metadata={metadata} />
        ) : (
          <Empty title="No versions at this path" />
        )
      }
    </Loaded>
  );
}

function Versions({ kv, path, metadata }: SecretProps & { metadata: Metadata }): JSX.Element {
  const changes = useChanges({ kv, path }, { tab: 'history' });
  const [limit, setLimit] = useState(FIRST_ROWS);
  const latest = metadata.current_version;
  const versions = Object.entries(metadata.versions)
    .map(([number, info]) => ({ number: Number(number), ...info, state: stateOf(info) }))
    .sort((a, b) => b.number - a.number);
  const readable = versions.filter(({ state }) => state === 'Live').map(({ number }) => number);
  return (
    <>
      <section class="card stack">
        <h2>Versions</h2>
        <Table
          label="Versions"
          class="versions"
          columns={['Version', 'State', 'Written', '_Actions']}
        >
          {versions.slice(0, limit).map(({ number, state, created_time }) => (
            <tr key={number}>
              <th scope="row">
                <Link to={kv.place(path, { version: String(number) })}>Version {number}</Link>
              </th>
              <td>
                {state === 'Live' && number === latest ? (
                  <Badge tone="good">Latest</Badge>
                ) : (
                  <Badge tone={TONES[state]}>{state === 'Live' ? 'Readable' : state}</Badge>
                )}
              </td>
              <td>
                <Time at={created_time} />
              </td>
              <td class="tools">{changes.buttons(number, state, latest)}</td>
            </tr>
          ))}
        </Table>
        {versions.length > limit && (
          <button onClick={() => setLimit(limit * 5)}>Show older versions</button>
        )}
        {changes.dialog}
      </section>
      {readable.length > 1 && <Compare kv={kv} path={path} readable={readable} />}
    </>
  );
}

function Compare({ kv, path, readable }: SecretProps & { readable: number[] }): JSX.Element {
  const [to, setTo] = useState(String(readable[0]));
  const [from, setFrom] = useState(String(readable[1]));
  const options = readable.map((number) => [String(number), `Version ${number}`] as const);
  return (
    <section class="card stack">
      <h2>Compare</h2>
      <div class="toolbar">
        <Select label="From" value={from} options={options} onChange={setFrom} />
        <Select label="To" value={to} options={options} onChange={setTo} />
      </div>
      <Comparison key={`${from} ${to}`} kv={kv} path={path} from={from} to={to} />
    </section>
  );
}

function Comparison({
  kv,
  path,
  from,
  to,
}: SecretProps & { from: string; to: string }): JSX.Element {
  const loading = useLoad(() => Promise.all([kv.dataAt(path, from), kv.dataAt(path, to)]));
  return (
    <Loaded from={loading}>
      {([before, after]) => (
        <Diff label={`From version ${from} to version ${to}`} before={before} after={after} />
      )}
    </Loaded>
  );
}

import type { JSX } from 'preact';
import { SECOND } from '../../../../common/duration.js';
import { relative } from '../../../../common/rotation/view/words.js';
import { useLoad } from '../hooks.js';
import { useScope } from '../session.js';
import { Badge, Facts, Loaded, Page, Table, Time } from '../ui/parts.js';
import { readSeal } from './sealed.js';

interface Roll {
  readonly now: string;
  readonly replicas: readonly {
    readonly name: string;
    readonly version: string;
    readonly healthy: boolean;
    readonly clock?: string;
    readonly start_time: string;
    readonly last_seen: string;
  }[];
}

const every = (): number => 5 * SECOND;

export function Health(): JSX.Element {
  const root = useScope().api.with({ namespace: '' });
  const seal = useLoad(readSeal, every);
  const roll = useLoad(() => root.read<Roll>('sys/replicas'), every);
  return (
    <Page title="Health">
      <section class="card stack">
        <h2>Seal</h2>
        <Loaded from={seal}>
          {({ sealed, type, t, n, recovery_seal, storage_type, cluster_name, version }) => (
            <Facts
              of={{
                State: (
                  <Badge tone={sealed ? 'bad' : 'good'}>{sealed ? 'Sealed' : 'Unsealed'}</Badge>
                ),
                Type: type,
                [recovery_seal ? 'Recovery shares' : 'Unseal shares']: `${t} of ${n} needed`,
                Storage: storage_type,
                Cluster: cluster_name,
                Version: version.replace(/^.*\+keyturn\./, ''),
              }}
            />
          )}
        </Loaded>
      </section>
      <section class="card stack">
        <h2>Replicas</h2>
        <Loaded from={roll}>{(answer) => answer && <Replicas {...answer} />}</Loaded>
      </section>
    </Page>
  );
}

function troubleOf(clock: string | undefined): string {
  return clock === 'jumped' || clock === 'disagrees' ? 'Wrong clock' : 'Silent';
}

function Replicas({ now, replicas }: Roll): JSX.Element {
  return (
    <>
      <Table label="Replicas" columns={['Name', 'State', 'Last heartbeat', 'Started', 'Version']}>
        {replicas.map(({ name, healthy, clock, last_seen, start_time, version }) => (
          <tr key={name}>
            <th scope="row" class="mono">
              {name}
            </th>
            <td>
              <Badge tone={healthy ? 'good' : 'bad'}>{healthy ? 'Active' : troubleOf(clock)}</Badge>
            </td>
            <td>
              <Time at={last_seen}>{relative(last_seen, now)}</Time>
            </td>
            <td>
              <Time at={start_time}>{relative(start_time, now)}</Time>
            </td>
            <td>{version}</td>
          </tr>
        ))}
      </Table>
      <small>
        Every unsealed replica is active. A silent one was sealed or killed, or cannot write to
        storage.
      </small>
    </>
  );
}

import { Fragment, type JSX } from 'preact';
import { useState } from 'preact/hooks';
import { ApiError } from '../../../../../common/api/error.js';
import { MINUTE } from '../../../../../common/duration.js';
import { figure } from '../../../../../common/rotation/view/words.js';
import { useAction, useLoad } from '../../hooks.js';
import type { Visit } from '../../router.js';
import { useScope } from '../../session.js';
import { decode, request } from '../../transport.js';
import { Select } from '../../ui/forms.js';
import { Empty, Facts, Loaded, Notice, Page, Problem, Table } from '../../ui/parts.js';
import { ACTIVITY, type Activity, type Counts, KINDS, monthName, periodOf } from './activity.js';
import { Chart } from './chart.js';

const PERIODS = [
  ['', 'Billing year so far'],
  ...['3', '6', '12', '24'].map((months) => [months, `Last ${months} months`] as const),
] as const;

export function Clients({ params }: Visit): JSX.Element {
  const [months, setMonths] = useState(PERIODS.find(([it]) => it === params.months)?.[0] ?? '');
  // Not a new visit, which would take the focus from a keyboard that is stepping through periods.
  const choose = (next: string): void => {
    const url = new URL(location.href);
    url.searchParams.set('months', next);
    history.replaceState(null, '', url);
    setMonths(next);
  };
  return (
    <Page title="Clients">
      <div class="toolbar">
        <Select label="Period" value={months} options={PERIODS} onChange={choose} />
        <Export months={months} />
      </div>
      <Report key={months} months={months} />
    </Page>
  );
}

function Export({ months }: { readonly months: string }): JSX.Element {
  const { session, namespace } = useScope();
  const { busy, error, run } = useAction();
  const download = async (format: string): Promise<void> => {
    const path = `${ACTIVITY}/export`;
    const data = { ...periodOf(months), format };
    const response = await request({
      operation: 'read',
      token: session.token,
      namespace,
      path,
      data,
    });
    if (response.status === 403)
      throw new Error(`Permission denied: an export needs read and sudo on ${path}`);
    if (!response.ok) throw ApiError.from(await decode(response));
    const link = document.createElement('a');
    link.href = URL.createObjectURL(await response.blob());
    link.download = `clients.${format === 'json' ? 'jsonl' : format}`;
    link.click();
    setTimeout(() => URL.revokeObjectURL(link.href), MINUTE);
  };
  return (
    <>
      <div class="actions end">
        {['CSV', 'JSON'].map((format) => (
          <button
            key={format}
            aria-busy={busy}
            onClick={() => run(() => download(format.toLowerCase()))}
          >
            Export {format}
          </button>
        ))}
      </div>
      <Problem error={error} />
    </>
  );
}

function Report({ months }: { readonly months: string }): JSX.Element {
  const { api } = useScope();
  const loading = useLoad(() => api.read<Activity>(ACTIVITY, periodOf(months)));
  const config = useLoad(() => api.read<{ enabled: string }>('sys/internal/counters/config'));
  return (
    <>
      {config.result?.value?.enabled === 'disable' && (
        <Notice tone="warn">Counting is turned off, so these figures are not complete.</Notice>
      )}
      <Loaded from={loading}>
        {(activity) =>
          activity?.total.clients ? (
            <Figures {...activity} />
          ) : (
            <Empty title="No clients in this period">
              A client is counted when it logs in or uses a token. Root tokens are not counted.
            </Empty>
          )
        }
      </Loaded>
    </>
  );
}

function Figures({ start_time, end_time, total, months, by_namespace }: Activity): JSX.Element {
  const period = [start_time, end_time].map((time) => monthName(time, 'numeric')).join(' – ');
  const columns = ['Namespace and mount', '#Clients', ...KINDS.map(([title]) => `#${title}`)];
  return (
    <>
      <div class="card totals">
        <Facts
          of={{
            [`Clients, ${period}`]: figure(total.clients),
            ...Object.fromEntries(KINDS.map(([title, count]) => [title, figure(total[count])])),
          }}
        />
      </div>
      <Chart months={months} />
      <section class="card stack">
        <h2>By namespace and mount</h2>
        <Table label="Clients by namespace and mount" class="shares" columns={columns}>
          {by_namespace.map(({ namespace_id: id, namespace_path: path, counts, mounts }) => (
            <Fragment key={id}>
              <CountsRow
                kind="namespace"
                name={path.replace(/\/$/, '') || 'root'}
                counts={counts}
              />
              {mounts.map((mount, index) => (
                <CountsRow key={index} kind="mount" name={mount.mount_path} counts={mount.counts} />
              ))}
            </Fragment>
          ))}
        </Table>
      </section>
    </>
  );
}

function CountsRow(props: { kind: string; name: string; counts: Counts }): JSX.Element {
  const { counts } = props;
  return (
    <tr class={props.kind}>
      <th scope="row">{props.name}</th>
      {[counts.clients, ...KINDS.map(([, name]) => counts[name])].map((count, index) => (
        <td key={index} class="number">
          {figure(count)}
        </td>
      ))}
    </tr>
  );
}

import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import type { ApiEvent } from '../../../../../common/api/types.js';
import { useGo, type Visit } from '../../router.js';
import { useScope } from '../../session.js';
import { Field, Form } from '../../ui/forms.js';
import { Badge, Empty, Notice, Page, Problem, Table, Time, type Tone } from '../../ui/parts.js';
import { follow, type Position, type StreamState } from './stream.js';

const MAX_KEPT = 200;
/** A busy store sends more events than a page could draw one by one. */
const DRAW_EVERY = 200;
const TONES = { Connecting: 'plain', Live: 'good', Reconnecting: 'warn', Refused: 'bad' } as const;
/** These repeat the type or the path. */
const UNSHOWN = ['path', 'data_path', 'operation', 'modified', 'name'];
const CLOCK = new Intl.DateTimeFormat(undefined, { timeStyle: 'medium' });

export function Events({ params: { type = '*' } }: Visit): JSX.Element {
  const scope = useScope();
  const go = useGo();
  const [text, setText] = useState(type);
  const [events, setEvents] = useState<readonly ApiEvent[]>([]);
  const [frozen, setFrozen] = useState<readonly ApiEvent[]>();
  const [state, setState] = useState<StreamState>({ name: 'Connecting' });
  const [hasGap, setGap] = useState(false);
  const position = useRef<Position>({});

  useEffect(() => {
    if (!scope.active) return undefined;
    const stop = new AbortController();
    const fresh: ApiEvent[] = [];
    const draw = (): void => {
      const newest = fresh.splice(0).reverse();
      setEvents((older) => [...newest, ...older].slice(0, MAX_KEPT));
    };
    const event = (heard: ApiEvent): void => {
      if (fresh.push(heard) === 1) setTimeout(draw, DRAW_EVERY);
      if (fresh.length > MAX_KEPT) fresh.shift();
    };
    const listener = { event, state: setState, gap: () => setGap(true) };
    void follow(scope, type, position.current, listener, stop.signal);
    return () => stop.abort();
  }, [scope]);

  const shown = frozen ?? events;
  const clear = (): void => {
    setEvents([]);
    setFrozen(frozen && []);
    setGap(false);
  };
  const actions = (
    <>
      <span role="status">
        <Badge tone={frozen ? 'plain' : TONES[state.name]}>{frozen ? 'Paused' : state.name}</Badge>
      </span>
      <button onClick={() => setFrozen(frozen ? undefined : events)}>
        {frozen ? 'Resume' : 'Pause'}
      </button>
      <button onClick={clear}>Clear</button>
    </>
  );
  return (
    <Page title="Events" actions={actions}>
      <Form class="toolbar" onSubmit={() => go({ view: 'events', params: { type: text.trim() } })}>
        <Field label="Event type, such as kv-v2/*" value={text} onInput={setText} />
        <button>Follow</button>
      </Form>
      {state.name === 'Refused' && <Problem error={state.reason} />}
      {state.name === 'Reconnecting' && <Notice tone="warn">{state.reason}</Notice>}
      {hasGap && (
        <Notice tone="warn">Events may have been missed while the connection was lost.</Notice>
      )}
      {shown.length > 0 ? (
        <div class="card">
          <Table label="Events" class="events" columns={['Time', 'Type', 'Path', 'Details']}>
            {shown.map((event) => (
              <EventRow key={event.id} event={event} within={scope.namespace} />
            ))}
          </Table>
        </div>
      ) : (
        state.name !== 'Refused' && (
          <Empty title="Waiting for events">
            Changes in this namespace and below appear here, if the token may subscribe to their
            paths.
          </Empty>
        )
      )}
    </Page>
  );
}

function toneOf({ data: { event_type: type, event } }: ApiEvent): Tone {
  if (/delete|destroy/.test(type) && !type.includes('undelete')) return 'warn';
  return event.metadata.modified === 'true' ? 'busy' : 'plain';
}

function EventRow({ event, within }: { event: ApiEvent; within: string }): JSX.Element {
  const { event_type: type, namespace, event: about } = event.data;
  return (
    <tr>
      <td class="muted">
        <Time at={event.time}>{CLOCK.format(new Date(event.time))}</Time>
      </td>
      <td>
        <Badge tone={toneOf(event)}>{type}</Badge>
      </td>
      <td class="mono">
        <span class="muted">{namespace.slice(within.length)}</span>
        {about.metadata.path}
      </td>
      <td class="details">
        {Object.entries(about.metadata)
          .filter(([name]) => !UNSHOWN.includes(name))
          .map(([name, value]) => (
            <span key={name}>
              <span class="muted">{name.replaceAll('_', ' ')}</span> {value}{' '}
            </span>
          ))}
      </td>
    </tr>
  );
}

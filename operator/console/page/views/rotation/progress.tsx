/** How far a rotation has come, and what is in its way. */
import type { JSX } from 'preact';
import {
  isTransient,
  PHASES,
  type RotationStatus,
  type TargetProgress,
  type TargetState,
} from '../../../../../common/rotation/status.js';
import { TARGET_KINDS } from '../../../../../common/rotation/targets.js';
import {
  counted,
  counts,
  isBlocked,
  relative,
  shareDone,
} from '../../../../../common/rotation/view/words.js';
import { Icon } from '../../ui/icons.js';
import { Badge, Time, type Tone } from '../../ui/parts.js';

interface Props {
  readonly of: RotationStatus;
}

const TONES: Record<TargetState, Tone> = {
  Waiting: 'plain',
  Running: 'busy',
  Blocked: 'bad',
  Done: 'good',
};

export function PhaseBadge({ of: status }: Props): JSX.Element {
  const { phase, targets } = status;
  if (isBlocked(status)) return <Badge tone="warn">{`${phase}, blocked`}</Badge>;
  const isDone = phase === 'Idle' && targets.every(({ state }) => state === 'Done');
  return <Badge tone={isDone ? 'good' : 'busy'}>{phase}</Badge>;
}

export function Phases({ of: { phase } }: Props): JSX.Element {
  const reached = PHASES.indexOf(phase);
  return (
    <ol class="phases" aria-label="Phases">
      {PHASES.map((name, index) => (
        <li
          key={name}
          class={index < reached ? 'past' : undefined}
          aria-current={index === reached ? 'step' : undefined}
        >
          <span class="mark">{index < reached && <Icon name="done" />}</span>
          <span class="name">{name}</span>
        </li>
      ))}
    </ol>
  );
}

export function Targets({ of: { targets } }: Props): JSX.Element {
  return (
    <div>
      <h3>Rewrap targets</h3>
      <ul class="targets">
        {targets.map((target) => (
          <Target key={target.name} target={target} />
        ))}
      </ul>
    </div>
  );
}

function Target({ target }: { readonly target: TargetProgress }): JSX.Element {
  const { name, kind, place, state, pods, failures } = target;
  const share = shareDone(target);
  return (
    <li class={TONES[state]}>
      <div class="title">
        <strong>{name}</strong>
        <span class="muted place">
          {TARGET_KINDS[kind].label} <code>{place}</code>
        </span>
        <Badge tone={TONES[state]}>{state}</Badge>
      </div>
      {share === undefined ? (
        <progress key="unknown" aria-label={`Progress of ${name}`} />
      ) : (
        <progress aria-label={`Progress of ${name}`} value={share} />
      )}
      <small>{[...counts(target), counted(pods, 'pod')].join(' · ')}</small>
      {failures.map((failure) => (
        <code key={failure} class="failure">
          {failure}
        </code>
      ))}
    </li>
  );
}

/** `NoLivePod` becomes "No live pod". */
const spaced = (reason: string): string =>
  reason.replace(/(?<=.)[A-Z]/g, (letter) => ` ${letter.toLowerCase()}`);

/** The controller writes times for a log. Here they are said as a distance from now. */
function withTimes(message: string, now: string): (string | JSX.Element)[] {
  return message.split(/(?:until |at about )(\d{4}-\d\d-\d\dT[\d:.]+Z)/).map((part, index, all) => {
    if (index % 2 === 0 || Number.isNaN(Date.parse(part))) return part;
    const distance = relative(part, now);
    const isEnd = all[index - 1]?.endsWith('unused ');
    return (
      <Time key={index} at={part}>
        {isEnd
          ? distance.replace(/^in /, 'for another ').replace(/^(?!for).*/, 'a moment longer')
          : distance}
      </Time>
    );
  });
}

export function Blockers({ of: status, now }: Props & { readonly now: string }): JSX.Element {
  const { blocked_by: blockers, retiring_below: floor, targets } = status;
  const unfinished = targets.filter(({ state }) => state === 'Running').map(({ name }) => name);
  return (
    <div>
      <h3>{floor === undefined ? 'In the way' : `Before versions below v${floor} retire`}</h3>
      <ul class="blockers">
        {blockers.map((blocker, index) => (
          <li key={index} class={isTransient(blocker) ? 'plain' : 'warn'}>
            <Icon name={isTransient(blocker) ? 'wait' : 'alert'} />
            <div>
              <strong title={blocker.reason}>{spaced(blocker.reason)}</strong>
              {blocker.target && <span class="muted"> · {blocker.target}</span>}
              <p>{withTimes(blocker.message, now)}</p>
            </div>
          </li>
        ))}
        {(unfinished.length > 0 || blockers.length === 0) && (
          <li class="plain">
            <Icon name="wait" />
            <div>
              <strong>Under way</strong>
              <p>
                {unfinished.length > 0
                  ? `The pass over ${unfinished.join(', ')} must finish.`
                  : 'Nothing needs a person.'}
              </p>
            </div>
          </li>
        )}
      </ul>
    </div>
  );
}

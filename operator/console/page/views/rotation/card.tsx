import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { SECOND } from '../../../../../common/duration.js';
import { loadKeyView } from '../../../../../common/rotation/view/load.js';
import type { KeyView } from '../../../../../common/rotation/view/model.js';
import {
  counted,
  governance,
  isStatusPath,
  warnings,
} from '../../../../../common/rotation/view/words.js';
import { useCan, useLoad } from '../../hooks.js';
import { Link } from '../../router.js';
import { useScope } from '../../session.js';
import { hasStatus } from '../../transport.js';
import { Confirm } from '../../ui/forms.js';
import { Badge, Loaded, Notice } from '../../ui/parts.js';
import { Blockers, PhaseBadge, Phases, Targets } from './progress.js';
import { Timeline } from './timeline.js';

interface Props {
  readonly mount: string;
  readonly name: string;
}

const pause = (view?: KeyView): number =>
  view?.rotation && view.rotation.phase !== 'Idle' ? SECOND : 5 * SECOND;

export function KeyCard({ mount, name }: Props): JSX.Element {
  const { api } = useScope();
  const loading = useLoad<KeyView | undefined>(
    () => loadKeyView(api, mount, name, Date.now),
    pause,
  );
  const view = loading.result?.value;
  const path = `${mount}keys/${name}/rotate`;
  const mayRotate = useCan([path])('update', path);
  // The key as it was when the question was put: the answer is about that version alone.
  const [asked, setAsked] = useState<KeyView>();

  const rotate = async (cas: number): Promise<void> => {
    await api
      .write(path, { cas })
      .catch((error: unknown) => {
        if (!hasStatus(error, 409)) throw error;
        throw new Error('The key was rotated meanwhile, so nothing was done.');
      })
      .finally(loading.reload);
  };

  return (
    <section class="card stack key" aria-label={`Key ${mount}${name}`}>
      <div class="card-head">
        <div>
          <div class="title">
            <h2>
              <Link to={{ view: 'rotation', params: { mount, key: name } }}>
                <span class="muted">{mount}</span>
                {name}
              </Link>
            </h2>
            {view && <Badge tone="plain">{view.type}</Badge>}
            <span role="status">{view?.rotation && <PhaseBadge of={view.rotation} />}</span>
          </div>
          {view && <p class="muted sentence">{governance(view).join(' · ')}</p>}
        </div>
        {view && mayRotate && <button onClick={() => setAsked(view)}>Rotate now</button>}
      </div>
      <Loaded from={loading}>
        {(key) =>
          key ? <Details view={key} /> : <Notice tone="warn">There is no such key.</Notice>
        }
      </Loaded>
      {asked && (
        <Confirm
          title={`Rotate ${name} to version ${(asked.prepared_version ?? asked.latest_version) + 1}?`}
          verb="Rotate"
          act={() => rotate(asked.latest_version)}
          onClose={() => setAsked(undefined)}
        >
          <p>The key uses the new version from then on. {sequel(asked)}</p>
        </Confirm>
      )}
    </section>
  );
}

function Details({ view }: { readonly view: KeyView }): JSX.Element {
  const { rotation, denied, now } = view;
  return (
    <>
      {warnings(view).map(({ tone, text }) => (
        <Notice key={tone + text} tone={tone}>
          {text}
        </Notice>
      ))}
      {rotation && rotation.phase !== 'Idle' && <Phases of={rotation} />}
      <Timeline view={view} />
      {rotation && rotation.targets.length + rotation.blocked_by.length > 0 && (
        <div class="columns">
          {rotation.targets.length > 0 && <Targets of={rotation} />}
          {(rotation.blocked_by.length > 0 || rotation.phase !== 'Idle') && (
            <Blockers of={rotation} now={now} />
          )}
        </div>
      )}
      {denied.length > 0 && (
        <Notice tone="plain">
          Part of this view is missing: this token may not read {denied.join(' or ')}.
        </Notice>
      )}
    </>
  );
}

function sequel({ rotation, denied }: KeyView): string {
  if (!rotation) {
    return denied.some(isStatusPath)
      ? 'If a RotationPolicy governs it, that goes on to rewrap and retire.'
      : 'No RotationPolicy governs it, so nothing is rewrapped and no version is retired.';
  }
  const { policy, targets, keep_versions: kept, suspended } = rotation;
  const retires =
    kept === undefined || suspended
      ? `retires nothing${suspended ? ' while it is suspended' : ''}`
      : `then retires all but the newest ${counted(kept, 'version')}, once nothing needs them`;
  return `RotationPolicy ${policy} rewraps ${counted(targets.length, 'target')}, and ${retires}.`;
}

/** Key by key. Which keys differ is shown at once, and their values only when asked for. */
import { diffArrays } from 'diff';
import type { JSX } from 'preact';
import { useMemo, useState } from 'preact/hooks';
import {
  isJsonObject,
  type Json,
  type JsonObject,
  member,
  stringifyJson,
} from '../../../../../common/json.js';
import { counted } from '../../../../../common/rotation/view/words.js';
import { Check } from '../../ui/forms.js';
import { Badge } from '../../ui/parts.js';
import { textOf } from './draft.js';

const MAX_EDITS = 1000;
const TONES = { Added: 'good', Removed: 'bad', Changed: 'busy' } as const;

interface Sides<T> {
  readonly before: T;
  readonly after: T;
}

/** The order of an object's members means nothing. */
function isSame(a: Json | undefined, b: Json | undefined): boolean {
  if (!isJsonObject(a) || !isJsonObject(b)) return stringifyJson(a) === stringifyJson(b);
  return Object.keys({ ...a, ...b }).every((name) => isSame(member(a, name), member(b, name)));
}

export function Diff({ label, before, after }: Sides<JsonObject> & { label: string }): JSX.Element {
  const [isShown, setShown] = useState(false);
  const keys = Object.keys({ ...before, ...after })
    .sort()
    .map((name) => ({ name, before: member(before, name), after: member(after, name) }));
  const differing = keys.filter((key) => !isSame(key.before, key.after));
  return (
    <div class="stack diff" role="group" aria-label={label}>
      <div class="card-head">
        <h3>{label}</h3>
        {differing.length > 0 && (
          <Check label="Show what differs" checked={isShown} onChange={setShown} />
        )}
      </div>
      {differing.length > 0 && (
        <ul>
          {differing.map((key) => {
            const kind =
              key.before === undefined ? 'Added' : key.after === undefined ? 'Removed' : 'Changed';
            return (
              <li key={key.name}>
                <div class="title">
                  <code>{key.name}</code> <Badge tone={TONES[kind]}>{kind}</Badge>
                </div>
                {isShown && <Lines before={key.before} after={key.after} />}
              </li>
            );
          })}
        </ul>
      )}
      <small>
        {differing.length === 0
          ? 'No key differs.'
          : `${counted(keys.length - differing.length, 'key')} unchanged`}
      </small>
    </div>
  );
}

function Lines({ before, after }: Sides<Json | undefined>): JSX.Element {
  const changes = useMemo(() => {
    // Without quotes, the text "5" and the number 5 would look alike.
    const isText = [before, after].every((it) => it === undefined || typeof it === 'string');
    const linesOf = (value: Json | undefined): string[] =>
      value === undefined ? [] : (isText ? textOf(value) : stringifyJson(value, 2)).split('\n');
    const [from, to] = [linesOf(before), linesOf(after)];
    return (
      diffArrays(from, to, { maxEditLength: MAX_EDITS }) ?? [
        { value: from, removed: true, added: false },
        { value: to, removed: false, added: true },
      ]
    );
  }, [before, after]);
  return (
    <pre>
      {changes.flatMap(({ value, added, removed }, block) =>
        value.map((line, index) => {
          const Line = added ? 'ins' : removed ? 'del' : 'span';
          return <Line key={`${block} ${index}`}>{line}</Line>;
        }),
      )}
    </pre>
  );
}

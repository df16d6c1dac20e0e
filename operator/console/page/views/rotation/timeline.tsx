/** A row for each version: a bar while it was the latest, and then a line up to its last use. */
import type { JSX } from 'preact';
import { useState } from 'preact/hooks';
import { DAY, MINUTE } from '../../../../../common/duration.js';
import type { KeyView, VersionView } from '../../../../../common/rotation/view/model.js';
import {
  lastUse,
  pastVersions,
  relative,
  VERSION_STATES,
} from '../../../../../common/rotation/view/words.js';
import { Time } from '../../ui/parts.js';

const FIRST_ROWS = 6;
const TICKS = [0, 0.25, 0.5, 0.75];

export function Timeline({ view }: { readonly view: KeyView }): JSX.Element {
  const [limit, setLimit] = useState(FIRST_ROWS);
  const { versions, now } = view;
  const shown = versions.slice(0, limit);
  const end = Date.parse(now);
  const span = Math.max(end - Date.parse(shown.at(-1)?.created ?? now), MINUTE);
  const share = (time: string): number => 1 - Math.max(end - Date.parse(time), 0) / span;
  const tick = new Intl.DateTimeFormat(undefined, tickFormat(span));
  return (
    <table class="timeline" aria-label={`Versions of ${view.name}`}>
      <thead>
        <tr>
          <th scope="col">Version</th>
          <th scope="col">State</th>
          <th scope="col" class="lane">
            <span class="aloud">Created</span>
            <div class="axis" aria-hidden="true">
              {TICKS.map((at) => (
                <span key={at}>{tick.format(end - span * (1 - at))}</span>
              ))}
              <span>now</span>
            </div>
          </th>
          <th scope="col">Last used</th>
        </tr>
      </thead>
      <tbody>
        {shown.map((version) => (
          <tr key={version.version} class={version.state}>
            <th scope="row">v{version.version}</th>
            <td class="state">{VERSION_STATES[version.state]}</td>
            <td class="lane">
              <Lane version={version} now={now} share={share} />
            </td>
            <td class={`use ${version.use}`}>
              {version.use === 'recorded' && version.last_used ? (
                <Time at={version.last_used}>{lastUse(version, now)}</Time>
              ) : (
                lastUse(version, now)
              )}
            </td>
          </tr>
        ))}
        {versions.length > limit && (
          <tr>
            <td colSpan={4}>
              <button class="quiet" onClick={() => setLimit(limit * 5)}>
                Show older versions ({versions.length - limit} left)
              </button>
            </td>
          </tr>
        )}
        {pastVersions(view).map(({ range, state }) => (
          <tr key={state} class="past">
            <th scope="row">{range}</th>
            <td class="state">{state}</td>
            <td colSpan={2}>
              {state === 'Retired' ? 'Kept, but refused for decryption' : 'Destroyed'}
            </td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}

function tickFormat(span: number): Intl.DateTimeFormatOptions {
  if (span > 400 * DAY) return { month: 'short', year: 'numeric' };
  if (span > 4 * DAY) return { month: 'short', day: 'numeric' };
  if (span > DAY / 2) return { weekday: 'short', hour: 'numeric' };
  return { timeStyle: span > 5 * MINUTE ? 'short' : 'medium' };
}

interface LaneProps {
  readonly version: VersionView;
  readonly now: string;
  readonly share: (time: string) => number;
}

function Lane({ version, now, share }: LaneProps): JSX.Element {
  const { created, superseded = now, use, last_used: used } = version;
  if (created === undefined) return <div class="track" />;
  const between = (from: string, to: string): Record<string, string> => ({
    right: `${100 * (1 - share(to))}%`,
    width: `${100 * (share(to) - share(from))}%`,
  });
  const text = `Created ${relative(created, now)}`;
  return (
    <div class="track" title={text}>
      <span class="aloud">{text}</span>
      <span class="tenure" style={between(created, superseded)} />
      {use === 'recorded' && used && <span class="tail" style={between(superseded, used)} />}
    </div>
  );
}

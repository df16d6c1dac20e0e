/** A column for each month. It is a list, so it reads aloud as one. */
import type { JSX } from 'preact';
import { figure } from '../../../../../common/rotation/view/words.js';
import { type Month, monthName } from './activity.js';

const LINES = 4;

/** A round whole step, of which LINES reach the highest column. */
function stepFor(highest: number): number {
  const least = Math.max(highest / LINES, 1);
  const power = 10 ** Math.floor(Math.log10(least));
  const round = [1, 1.5, 2, 2.5, 3, 4, 5, 6, 8, 10].map((factor) => factor * power);
  return round.find((step) => step >= least && Number.isInteger(step)) ?? least;
}

export function Chart({ months }: { readonly months: readonly Month[] }): JSX.Element {
  const step = stepFor(Math.max(0, ...months.map(({ counts }) => counts.clients)));
  const height = (count: number): Record<string, string> => ({
    height: `${(100 * count) / (step * LINES)}%`,
  });
  return (
    <section class="card stack">
      <div class="card-head">
        <h2>By month</h2>
        <div class="legend" aria-hidden="true">
          <span class="new">New in this period</span>
          <span class="returning">Returning</span>
        </div>
      </div>
      <div class="chart scroll" role="group" aria-label="Chart" tabIndex={0}>
        <div class="scale" aria-hidden="true">
          {Array.from({ length: LINES + 1 }, (_, line) => (
            <span key={line}>{figure(step * (LINES - line))}</span>
          ))}
        </div>
        <ol aria-label="Clients by month">
          {months.map(({ timestamp, counts: { clients }, new_clients }, index) => {
            const fresh = new_clients.counts.clients;
            const name = monthName(timestamp, 'numeric');
            const text = `${name}: ${figure(fresh)} new, ${figure(clients - fresh)} returning`;
            const startsYear = index === 0 || timestamp.slice(5, 7) === '01';
            return (
              <li key={timestamp} title={text}>
                <span class="aloud">{text}</span>
                <div class="column" aria-hidden="true">
                  {clients > 0 && <span class="total">{figure(clients)}</span>}
                  <span class="new" style={height(fresh)} />
                  <span class="returning" style={height(clients - fresh)} />
                </div>
                <div class="month" aria-hidden="true">
                  {monthName(timestamp)}
                  <small>{startsYear && timestamp.slice(0, 4)}</small>
                </div>
              </li>
            );
          })}
        </ol>
      </div>
    </section>
  );
}

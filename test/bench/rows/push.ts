/** How soon a change arrives. OpenBao has no events, so there is no other side. */
import { setTimeout } from 'node:timers/promises';
import {
  alternate,
  count,
  medians,
  ms,
  percentile,
  printTable,
  progress,
  verdict,
} from '../report.js';
import { RUNS, scaled } from '../settings.js';
import { startSidecar } from '../support/agents.js';
import { type Installation, installShop } from '../support/installation.js';
import { startPods } from '../support/pods.js';
import { tidily } from '../support/tidy.js';

const WRITES = scaled(500);
const SUBSCRIBERS = scaled(1000);

async function delaysToFile(installation: Installation): Promise<number[]> {
  const sidecar = await startSidecar(installation);
  const delays = [];
  for (let n = 0; n < WRITES; n++) {
    await setTimeout(10);
    const password = `password-${n}`;
    await installation.admin.write('secret/data/app/0', { data: { password } });
    const acknowledged = performance.now();
    delays.push((await sidecar.rendered(password)) - acknowledged);
  }
  return delays;
}

export async function push(): Promise<void> {
  progress('push: to a file');
  const installation = await installShop();
  const delays = await tidily(() => delaysToFile(installation));
  const p99 = percentile(delays, 0.99);

  progress('push: to subscribers');
  const change = await startPods(installation, SUBSCRIBERS);
  const [runs] = await alternate([change], () => setTimeout(300).then(change), 2 * RUNS - 1);
  const { heard, read } = medians(runs!);
  printTable(
    'From a write to the pod',
    ['Until', 'Time', 'Target', 'Result'],
    [
      [`The sidecar's file, median of ${count(WRITES)} writes`, ms(percentile(delays, 0.5))],
      ["The sidecar's file, p99", ms(p99), 'under 100 ms', verdict(p99 < 100)],
      [
        `The last of ${count(SUBSCRIBERS)} subscribers has the event`,
        ms(heard),
        'under 1 s',
        verdict(heard < 1000),
      ],
      ['The last of them has read the new value', ms(read), 'under 1 s', verdict(read < 1000)],
    ],
  );
}

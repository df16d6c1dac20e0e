/** The controllers with 1,000 resources, against a tenth of that. */
import { alternate, count, medians, mib, ms, printTable, progress } from '../report.js';
import { scaled } from '../settings.js';
import { growthHeads, growthRow } from '../support/growth.js';
import { grantTo, install, NAMESPACE, resource, timeRestart } from '../support/installation.js';
import { each } from '../support/load.js';
import { tidily } from '../support/tidy.js';
import { costOf, memoryOf } from '../support/usage.js';

const TEAMS = [scaled(10), 10 * scaled(10)];

/** One namespace's resources: a store, two keys, their policies, and five secrets. */
function team(n: number): object[] {
  const make = (kind: string, name: string, spec: object) =>
    resource(kind, name, spec, { namespace: n === 0 ? NAMESPACE : `team-${n}` });
  const storeRef = { name: 'main' };
  const data = { password: { generate: { length: 32 } } };
  return [
    make('SecretStore', 'main', { access: [grantTo(['app'])] }),
    ...['orders', 'cards'].flatMap((name) => [
      make('TransitKey', name, { storeRef }),
      make('RotationPolicy', name, { targetRef: { kind: 'TransitKey', name }, interval: '30d' }),
    ]),
    ...each(5, (at) => make('KvSecret', `secret-${at}`, { storeRef, path: `app/${at}`, data })),
  ];
}

async function reconcile(teams: number) {
  const keyturn = await install();
  // So that the time holds neither the election nor the compiler's first passes.
  await keyturn.apply(...team(0));
  const all = each(teams, (n) => team(n + 1)).flat();
  const { time, cpu } = await costOf(keyturn.pids(), () => keyturn.apply(...all));
  return {
    rate: (all.length / time) * 1000,
    cpu: cpu[0]! / all.length,
    memory: memoryOf(keyturn.pids()[0]).peak,
    start: await timeRestart(keyturn, 'secret/data/app/0'),
  };
}

export async function resources(): Promise<void> {
  progress('resources');
  const sides = (await alternate(TEAMS, (teams) => tidily(() => reconcile(teams)))).map(medians);
  const figure = (name: keyof (typeof sides)[number]) => sides.map((side) => side[name]);
  printTable('Ten times the resources', growthHeads(TEAMS.map((n) => count(n * team(0).length))), [
    growthRow('New resources made Ready a second', figure('rate'), count, 'rate'),
    growthRow("The operator's CPU for one", figure('cpu'), ms),
    growthRow("The operator's peak memory", figure('memory'), mib, 'bounded'),
    growthRow("From the operator's start to its first answer", figure('start'), ms, 'flat'),
  ]);
}

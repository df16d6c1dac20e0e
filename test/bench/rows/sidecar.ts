/** Keyturn's sidecar against `bao agent`, each before its own server, over TLS. */
import { setTimeout } from 'node:timers/promises';
import {
  alternate,
  count,
  medians,
  mib,
  ms,
  printTable,
  progress,
  ratio,
  verdict,
} from '../report.js';
import { RUNS } from '../settings.js';
import { startBaoAgent, startSidecar } from '../support/agents.js';
import { ENCRYPT } from '../support/engines.js';
import { installShop } from '../support/installation.js';
import { compare } from '../support/load.js';
import { installBao } from '../support/openbao.js';
import { tidily } from '../support/tidy.js';
import { memoryOf } from '../support/usage.js';

const SETTLING = 1000;

export async function sidecar(): Promise<void> {
  progress('sidecar: first file and idle memory');
  const keyturn = await installShop();
  const bao = await installBao(keyturn.kubernetes);
  const sides = [
    { start: () => startSidecar(keyturn), pids: keyturn.pids() },
    { start: () => startBaoAgent(bao), pids: [bao.nodes[0]!.process.pid] },
  ];
  const startOnce = (side: (typeof sides)[number]) =>
    tidily(async () => {
      const { pid, firstFile } = await side.start();
      await setTimeout(SETTLING);
      return { firstFile, ...memoryOf(pid) };
    });
  // The first start reads the program from disk, and the first login makes an entity.
  await alternate(sides, startOnce, 1);
  const idle = (await alternate(sides, startOnce, 2 * RUNS - 1)).map(medians);

  progress('sidecar: under load');
  const agents = [await sides[0]!.start(), await sides[1]!.start()];
  const [ours, theirs] = await compare(
    agents.map(({ url, pid }, at) => ({
      ...{ url, connections: 64, calls: [ENCRYPT], expected: '"vault:v1:' },
      pids: [pid, ...sides[at]!.pids],
    })),
  );
  const loaded = agents.map(({ pid }) => memoryOf(pid));

  const noMore = (name: string, [a, b]: number[], show: (value: number) => string) => [
    ...[name, show(a!), show(b!), ratio(a!, b!)],
    ...['no more', verdict(a! <= b!)],
  ];
  printTable(
    'The sidecar',
    ['Figure', 'Keyturn', '`bao agent`', 'Ratio', 'Target', 'Result'],
    [
      [
        ...['Encryptions a second, 64 connections', count(ours!.rate), count(theirs!.rate)],
        ...[ratio(ours!.rate, theirs!.rate), '2 times', verdict(ours!.rate >= 2 * theirs!.rate)],
      ],
      ['Their p99', ms(ours!.p99), ms(theirs!.p99)],
      [
        'CPU for one, with the server',
        ...[ours!, theirs!].map(({ cpu }) => `${count(cpu * 1000)} µs`),
      ],
      noMore(
        'From start to the first file',
        idle.map(({ firstFile }) => firstFile),
        ms,
      ),
      noMore(
        'Resident memory, idle',
        idle.map(({ resident }) => resident),
        mib,
      ),
      ['Of that, not shared with other pods', ...idle.map(({ own }) => mib(own))],
      noMore(
        'Resident memory, peak under load',
        loaded.map(({ peak }) => peak),
        mib,
      ),
    ],
  );
}

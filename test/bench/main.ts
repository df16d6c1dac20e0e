/** Keyturn on etcd and OpenBao on raft, side by side. docs/performance.md has the method. */
import { cpus } from 'node:os';
import { startBao } from '../support/bao.js';
import { startEtcd } from '../support/etcd.js';
import { initialize } from '../support/http.js';
import { onEtcd, startServer } from '../support/server.js';
import { type Figures, measure } from './load.js';
import { prepare } from './workloads.js';

const SECONDS = Number(process.env.BENCH_SECONDS ?? 5);
const RUNS = Number(process.env.BENCH_RUNS ?? 3);
const ONLY = new RegExp(process.env.BENCH_ONLY ?? '', 'i');
const WARM_UP_SECONDS = 3;

function median(runs: Figures[], figure: keyof Figures): number {
  const sorted = runs.map((run) => run[figure]).sort((a, b) => a - b);
  return sorted[Math.floor(sorted.length / 2)]!;
}

const printRow = (...cells: (string | number)[]) => console.log(`| ${cells.join(' | ')} |`);

const [etcd, bao] = await Promise.all([startEtcd(), startBao({ storage: 'raft' })]);
const keyturn = await startServer(onEtcd(etcd));
try {
  const sides = [
    await prepare(keyturn.url, (await initialize(keyturn.url)).rootToken),
    await prepare(bao.url, bao.rootToken),
  ];
  console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node ${process.version}.`);
  console.log(`Medians of ${RUNS} alternating runs of ${SECONDS} s.\n`);
  printRow(
    'Work',
    'Connections',
    'Keyturn, /s',
    'OpenBao, /s',
    'Ratio',
    'Keyturn p99',
    'OpenBao p99',
  );
  printRow('---', ...Array(6).fill('---:'));

  for (const [name, { connections, audited }] of Object.entries(sides[0]!.loads)) {
    if (!ONLY.test(name)) continue;
    const runs: Figures[][] = [[], []];
    const devices = audited ? await Promise.all(sides.map((side) => side.audit())) : [];
    for (const side of sides) await measure(side, side.loads[name]!, WARM_UP_SECONDS);
    for (let run = 0; run < RUNS; run++) {
      for (const [index, side] of sides.entries()) {
        runs[index]!.push(await measure(side, side.loads[name]!, SECONDS));
      }
    }
    for (const disable of devices) await disable();
    const rates = runs.map((side) => median(side, 'rate'));
    printRow(
      name,
      connections,
      ...rates.map((rate) => Math.round(rate).toLocaleString('en')),
      (rates[0]! / rates[1]!).toFixed(1),
      ...runs.map((side) => `${median(side, 'p99').toFixed(1)} ms`),
    );
  }
} finally {
  await Promise.all([keyturn.stop(), bao.stop()]);
  await etcd.stop();
}

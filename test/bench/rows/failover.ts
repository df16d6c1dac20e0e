/** One of Keyturn's three replicas is killed under load, and so is the leader of OpenBao's three. */
import { setTimeout } from 'node:timers/promises';
import { http } from '../../support/http.js';
import type { Child } from '../../support/process.js';
import { alternate, count, median, ms, printTable, progress, verdict } from '../report.js';
import { type Agent, startBaoAgent, startSidecar } from '../support/agents.js';
import { ENCRYPT, SECRET } from '../support/engines.js';
import { installShop } from '../support/installation.js';
import { type Call, each } from '../support/load.js';
import { installBao } from '../support/openbao.js';
import { startService } from '../support/service.js';
import { tidily } from '../support/tidy.js';

const CALLERS = 6;
const BEFORE = 2000;
/** How long Kubernetes takes to stop sending connections to a dead pod. */
const ENDPOINT_DELAY = 1000;
const AFTER = 2000;
const PAUSE_AFTER_FAILURE = 10;

const WORK: Record<string, { call: (caller: number) => Call; expected: string }> = {
  Encrypt: { call: () => ENCRYPT, expected: '"vault:v1:' },
  'KV read': {
    call: () => ({ method: 'GET', path: 'secret/data/app/0' }),
    expected: SECRET.password,
  },
  'KV write': {
    call: (n) => ({ method: 'POST', path: `secret/data/out/${n}`, body: { data: SECRET } }),
    expected: '"version":',
  },
};

interface Side {
  readonly ports: number[];
  readonly startAgent: (url: string) => Promise<Agent>;
  readonly victim: () => Promise<{ port: number; process: Child; revive(): Promise<unknown> }>;
}

/** Calls until the time is up, and then until its next success. A gap lies between two successes. */
async function caller(
  url: string,
  call: Call,
  expected: string,
  run: { counts: boolean; end: number },
) {
  const api = http(url);
  const tally = { calls: 0, failed: 0, gap: 0 };
  for (let succeeded = performance.now(); succeeded < run.end;) {
    const answer = await api.call(call.method, call.path, call.body).catch(() => undefined);
    const now = performance.now();
    tally.calls++;
    if (answer?.status === 200 && answer.text.includes(expected)) {
      if (run.counts) tally.gap = Math.max(tally.gap, now - succeeded);
      succeeded = now;
      continue;
    }
    tally.failed++;
    if (now - succeeded > 60_000) throw new Error(`${url} did not recover: ${answer?.text}`);
    await setTimeout(PAUSE_AFTER_FAILURE);
  }
  return tally;
}

async function killUnderLoad(side: Side) {
  const service = await startService(side.ports);
  const { url } = await side.startAgent(service.url);
  const victim = await side.victim();
  const run = { counts: false, end: Infinity };
  const kill = async () => {
    await setTimeout(BEFORE);
    run.counts = true;
    await victim.process.stop('SIGKILL');
    await setTimeout(ENDPOINT_DELAY);
    service.endpoints.delete(victim.port);
    run.end = performance.now() + AFTER;
  };
  const loads = Object.values(WORK).map(async ({ call, expected }) => {
    const tallies = await Promise.all(each(CALLERS, (n) => caller(url, call(n), expected, run)));
    const gap = Math.max(...tallies.map(({ gap }) => gap));
    return { calls: sum(tallies, 'calls'), failed: sum(tallies, 'failed'), gap };
  });
  const [tallies] = await Promise.all([Promise.all(loads), kill()]);
  await victim.revive();
  return tallies;
}

function sum<K extends string>(items: readonly Record<K, number>[], name: K): number {
  return items.reduce((total, item) => total + item[name], 0);
}

export async function failover(): Promise<void> {
  progress('failover');
  const keyturn = await installShop(3);
  const bao = await installBao(keyturn.kubernetes, 3);
  const portOf = ({ secureUrl }: { secureUrl?: string }) => Number(new URL(secureUrl!).port);
  let turn = 0;
  const sides: Side[] = [
    {
      ports: keyturn.replicas.map(({ port }) => port),
      startAgent: (url) => startSidecar({ ...keyturn, url }),
      async victim() {
        const replica = keyturn.replicas[turn++ % 3]!;
        return { ...replica, revive: replica.restart };
      },
    },
    {
      ports: bao.nodes.map(portOf),
      startAgent: (url) => startBaoAgent({ ...bao, url }),
      async victim() {
        const node = await bao.leader();
        const revive = () => node.restart().then(() => bao.unseal(node));
        return { port: portOf(node), process: node.process, revive };
      },
    },
  ];
  const results = await alternate(sides, (side) => tidily(() => killUnderLoad(side)));

  const rows = Object.keys(WORK).map((name, at) => {
    const [ours, theirs] = results.map((runs) => runs.map((tallies) => tallies[at]!));
    const cells = [ours!, theirs!].flatMap((runs) => [
      `${count(sum(runs, 'failed'))} of ${count(sum(runs, 'calls'))}`,
      ms(median(runs.map(({ gap }) => gap))),
    ]);
    return [name, ...cells, 'none fails', verdict(sum(ours!, 'failed') === 0)];
  });
  printTable(
    'Losing a server',
    [
      'Work',
      'Keyturn: failed',
      'Longest gap',
      'OpenBao: failed',
      'Longest gap',
      'Target',
      'Result',
    ],
    rows,
  );
}

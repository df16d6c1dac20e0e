/** What one of three replicas needs for its share of 10,000 pods. The chart's sizes rest on this. */
import { setTimeout } from 'node:timers/promises';
import { count, mib, ms, printTable, progress } from '../report.js';
import { scaled, SECONDS } from '../settings.js';
import { ENCRYPT, SECRET } from '../support/engines.js';
import { installShop, logInPod, STORE } from '../support/installation.js';
import { each, measure } from '../support/load.js';
import { startPods } from '../support/pods.js';
import { tidily } from '../support/tidy.js';
import { costOf, memoryOf } from '../support/usage.js';

const PODS = scaled(3334);
/** Long enough to hold one ping to each subscriber. */
const IDLE_WITH_PODS = Math.min(3 * SECONDS, 15) * 1000;

export async function sizing(): Promise<void> {
  progress('sizing');
  const keyturn = await installShop();
  const pids = keyturn.pids();
  const states: string[][] = [];
  const observe = async <T>(state: string, work: () => Promise<T>) => {
    const cost = await costOf(pids, work);
    const memory = pids.map((pid) => memoryOf(pid).resident);
    const cores = cost.cpu.map((cpu) => `${count((cpu / cost.time) * 1000)}m`);
    states.push([state, mib(memory[0]!), cores[0]!, mib(memory[1]!), cores[1]!]);
    return { ...cost, memory: memory[0]! };
  };

  await setTimeout(1000);
  const idle = await observe('Idle', () => setTimeout(SECONDS * 1000));
  const costs = await tidily(async () => {
    const storm = await observe(`${count(PODS)} pods starting at once`, () =>
      startPods(keyturn, PODS),
    );
    const held = await observe('Those pods connected and idle', () => setTimeout(IDLE_WITH_PODS));
    const change = await observe('A change to a secret that all of them read', storm.result);
    return [
      [
        'Pods that connect, log in, subscribe and read, a second',
        count((PODS / storm.time) * 1000),
      ],
      ["The operator's CPU for one of those", ms(storm.cpu[0]! / PODS)],
      ["etcd's CPU for one of those", ms(storm.cpu[1]! / PODS)],
      [
        "The operator's memory for a connected pod",
        `${count((held.memory - idle.memory) / PODS / 1024)} KiB`,
      ],
      ['From that change until the last pod has the event', ms(change.result.heard)],
      ['Until the last pod has read the new value', ms(change.result.read)],
    ];
  });

  const token = await logInPod(keyturn.endpoint, 0);
  const write = (n: number) => ({
    method: 'POST',
    path: `secret/data/out/${n}`,
    body: { data: SECRET },
  });
  for (const [name, calls, expected] of [
    ['Encryptions', [ENCRYPT], '"vault:v1:'],
    ['KV writes', each(1000, write), '"version":'],
  ] as const) {
    const inStore = calls.map((call) => ({ ...call, path: STORE + call.path, token }));
    const load = { url: keyturn.url, pids, connections: 64, calls: inStore, expected };
    await measure(load, 1);
    const { result } = await observe(`${name}, as fast as they go`, () => measure(load, SECONDS));
    costs.push([`${name} a second, over TLS`, count(result.rate)]);
  }
  printTable(
    'What a replica uses',
    ['State', "Operator's memory", "Operator's CPU", "etcd's memory", "etcd's CPU"],
    states,
  );
  printTable('What a pod costs', ['Figure', 'Value'], costs);
}

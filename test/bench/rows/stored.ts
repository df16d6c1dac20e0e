/** A store of 100,000 secrets and as many tokens, against one of a tenth that size. */
import { setTimeout } from 'node:timers/promises';
import { alternate, count, median, mib, ms, printTable, progress } from '../report.js';
import { scaled } from '../settings.js';
import { ENCRYPT, SECRET } from '../support/engines.js';
import { growthHeads, growthRow } from '../support/growth.js';
import {
  type Installation,
  installShop,
  logInPod,
  STORE,
  timeRestart,
} from '../support/installation.js';
import { type Call, compare, each, inParallel } from '../support/load.js';
import { costOf, memoryOf } from '../support/usage.js';

const SIZES = [scaled(10_000), 10 * scaled(10_000)];
const IN_USE = scaled(1000);
/** A prime, so that steps of it visit every secret, in no order that storage could gain from. */
const STRIDE = 7919;

const read = (n: number): Call => ({ method: 'GET', path: `secret/data/app/${n}` });
const write = (n: number): Call => ({
  method: 'POST',
  path: `secret/data/out/${n}`,
  body: { data: SECRET },
});

const WORK = [
  {
    name: `KV reads a second, ${count(IN_USE)} secrets and tokens in use`,
    call: read,
    expected: SECRET.password,
  },
  { name: 'Encryptions a second, likewise', call: () => ENCRYPT, expected: '"vault:v1:' },
  { name: 'KV writes a second, likewise', call: write, expected: '"version":' },
  {
    name: 'KV reads a second, all of them in use',
    call: read,
    expected: SECRET.password,
    all: true,
  },
];

/** Without history or free pages. */
async function bytesInEtcd({ etcd }: Installation): Promise<number> {
  const call = async (route: string) =>
    (
      await fetch(`${etcd.endpoints[0]}/v3/maintenance/${route}`, { method: 'POST', body: '{}' })
    ).json();
  await etcd.compact();
  await call('defragment');
  // The figure is that of etcd's last commit to its file.
  await setTimeout(200);
  return Number((await call('status')).dbSizeInUse);
}

async function fill(size: number) {
  progress(`stored: filling with ${count(size)}`);
  const keyturn = await installShop();
  const empty = await bytesInEtcd(keyturn);
  await inParallel(size, (n) => keyturn.admin.write(`secret/data/app/${n}`, { data: SECRET }));
  const withSecrets = await bytesInEtcd(keyturn);
  const logins = await costOf([], () => inParallel(size, (n) => logInPod(keyturn.endpoint, n)));
  return {
    ...{ keyturn, size, tokens: logins.result },
    loginRate: (size / logins.time) * 1000,
    secretBytes: (withSecrets - empty) / size,
    tokenBytes: ((await bytesInEtcd(keyturn)) - withSecrets) / size,
  };
}

export async function stored(): Promise<void> {
  const sides = [await fill(SIZES[0]!), await fill(SIZES[1]!)];
  const rows = [
    growthRow(
      'Logins a second, while filling',
      sides.map((side) => side.loginRate),
      count,
      'rate',
    ),
  ];

  for (const { name, call, expected, all } of WORK) {
    progress(`stored: ${name}`);
    const figures = await compare(
      sides.map(({ keyturn, size, tokens }) => {
        const calls = each(all ? size : IN_USE, (step) => {
          const n = (step * STRIDE) % size;
          const { path, ...rest } = call(n);
          return { ...rest, path: STORE + path, token: tokens[n] };
        });
        return { url: keyturn.url, pids: keyturn.pids(), connections: 64, calls, expected };
      }),
    );
    rows.push(
      growthRow(
        name,
        figures.map(({ rate }) => rate),
        count,
        'rate',
      ),
    );
  }

  const peaks = (at: 0 | 1) => sides.map(({ keyturn }) => memoryOf(keyturn.pids()[at]).peak);
  rows.push(
    growthRow("The operator's peak memory", peaks(0), mib, 'bounded'),
    growthRow("etcd's peak memory", peaks(1), mib),
    growthRow(
      'Bytes in etcd for a secret of one version',
      sides.map((side) => side.secretBytes),
      count,
    ),
    growthRow(
      'Bytes in etcd for a token',
      sides.map((side) => side.tokenBytes),
      count,
    ),
  );
  progress('stored: start-up');
  const starts = await alternate(sides, ({ keyturn }) => timeRestart(keyturn, 'secret/data/app/0'));
  rows.push(
    growthRow("From the operator's start to its first answer", starts.map(median), ms, 'flat'),
  );
  printTable('Ten times the secrets and tokens', growthHeads(SIZES.map(count)), rows);
}

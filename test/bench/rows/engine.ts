/** One `keyturn server` on etcd against one OpenBao on raft, called directly. */
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { startBao } from '../../support/bao.js';
import { startEtcd } from '../../support/etcd.js';
import { http, type Http, initialize } from '../../support/http.js';
import { temporaryFolder } from '../../support/process.js';
import { onEtcd, startServer } from '../../support/server.js';
import { count, ms, printTable, progress, ratio, verdict } from '../report.js';
import { isChosen, scaled } from '../settings.js';
import { ENCRYPT, furnish, logIn, PLAINTEXT, SECRET } from '../support/engines.js';
import { type Call, compare, each } from '../support/load.js';
import { afterwards, stoppedAfterwards, tidily } from '../support/tidy.js';

const SECRETS = scaled(1000);
const BATCH = 500;

interface Work {
  readonly connections: number;
  readonly calls: (ciphertexts: { old: object[]; latest: string }) => Call[];
  readonly expected: string;
  readonly times?: number;
  readonly audited?: boolean;
  /** So many times OpenBao's rate, and perhaps with a p99 that is no worse. */
  readonly target: number;
  readonly p99?: boolean;
}

const encryption = { connections: 64, calls: () => [ENCRYPT], expected: '"vault:v2:' };

const WORK: Record<string, Work> = {
  'KV read': {
    connections: 64,
    calls: () => each(SECRETS, (n) => ({ method: 'GET', path: `secret/data/app/${n}` })),
    expected: SECRET.password,
    ...{ target: 3, p99: true },
  },
  Encrypt: { ...encryption, target: 3, p99: true },
  Decrypt: {
    connections: 64,
    calls: ({ latest }) => [
      { method: 'POST', path: 'transit/decrypt/orders', body: { ciphertext: latest } },
    ],
    expected: PLAINTEXT,
    ...{ target: 3, p99: true },
  },
  'KV write': {
    connections: 64,
    calls: () =>
      each(SECRETS, (n) => ({
        method: 'POST',
        path: `secret/data/out/${n}`,
        body: { data: SECRET },
      })),
    expected: '"version":',
    target: 3,
  },
  'Encrypt, audited to a file': { ...encryption, audited: true, target: 2 },
  'Encrypt, one caller': { ...encryption, connections: 1, target: 1 },
  [`Rewrap, batches of ${BATCH}`]: {
    connections: 4,
    calls: ({ old }) => [
      { method: 'POST', path: 'transit/rewrap/orders', body: { batch_input: old } },
    ],
    expected: '"vault:v2:',
    times: BATCH,
    target: 1,
  },
};

async function prepare(url: string, rootToken: string, pids: number[]) {
  const root = http(url, { token: rootToken });
  await furnish(root, SECRETS);
  const encrypt = async (body: object) => (await root.must('POST', ENCRYPT.path, body)).data;
  const { batch_results } = await encrypt({ batch_input: Array(BATCH).fill(ENCRYPT.body) });
  await root.must('POST', 'transit/keys/orders/rotate', {});
  const ciphertexts = {
    old: batch_results.map(({ ciphertext }: any) => ({ ciphertext })),
    latest: (await encrypt(ENCRYPT.body)).ciphertext,
  };
  const token = await logIn(root);
  const loadOf = (work: Work) => {
    const calls = work.calls(ciphertexts).map((call) => ({ ...call, token }));
    return { ...work, url, pids, calls };
  };
  return { root, loadOf };
}

async function audit(root: Http): Promise<void> {
  const folder = temporaryFolder();
  const options = { file_path: join(folder, 'audit.log') };
  await root.must('PUT', 'sys/audit/file', { type: 'file', options });
  afterwards(() => rmSync(folder, { recursive: true }));
  afterwards(() => root.must('DELETE', 'sys/audit/file'));
}

export async function engine(): Promise<void> {
  const chosen = Object.entries(WORK).filter(([name]) => isChosen('engine', name));
  if (chosen.length === 0) return;
  const etcd = stoppedAfterwards(await startEtcd());
  const keyturn = stoppedAfterwards(await startServer(onEtcd(etcd)));
  const bao = stoppedAfterwards(await startBao({ storage: 'raft' }));
  const { rootToken } = await initialize(keyturn.url);
  const sides = [
    await prepare(keyturn.url, rootToken, [keyturn.pid, etcd.members[0]!.process.pid]),
    await prepare(bao.url, bao.rootToken, [bao.process.pid]),
  ];

  const rows: string[][] = [];
  for (const [name, work] of chosen) {
    progress(`engine: ${name}`);
    const [ours, theirs] = await tidily(async () => {
      if (work.audited) for (const { root } of sides) await audit(root);
      return compare(sides.map(({ loadOf }) => loadOf(work)));
    });
    const { target, p99 } = work;
    const isMet = ours!.rate >= target * theirs!.rate && (!p99 || ours!.p99 <= theirs!.p99);
    rows.push([
      ...[name, count(work.connections), count(ours!.rate), count(theirs!.rate)],
      ...[ratio(ours!.rate, theirs!.rate), ms(ours!.p99), ms(theirs!.p99)],
      `${count(ours!.cpu * 1000)} / ${count(theirs!.cpu * 1000)} µs`,
      ...[(target === 1 ? 'level' : `${target} times`) + (p99 ? ', p99' : ''), verdict(isMet)],
    ]);
  }
  printTable(
    'The engine',
    [
      ...['Work', 'Connections', 'Keyturn, /s', 'OpenBao, /s', 'Ratio', 'Keyturn p99'],
      ...['OpenBao p99', 'CPU a call', 'Target', 'Result'],
    ],
    rows,
  );
}

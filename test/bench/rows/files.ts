/** The sidecar's peak memory while it rewraps the largest files that it takes. */
import { randomBytes } from 'node:crypto';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { gunzipSync, gzipSync } from 'node:zlib';
import { temporaryFolder } from '../../support/process.js';
import { count, mib, printTable, progress, verdict } from '../report.js';
import { isChosen, scaled } from '../settings.js';
import { POD, POD_ANNOTATIONS, startSidecar } from '../support/agents.js';
import { ENCRYPT } from '../support/engines.js';
import { type Installation, installShop, NAMESPACE, resource } from '../support/installation.js';
import { tidily } from '../support/tidy.js';
import { memoryOf } from '../support/usage.js';

const BYTES = Math.min(scaled(16 * 2 ** 20), 16 * 2 ** 20) - 4096;
const LIMIT = 256 * 2 ** 20;

interface Shape {
  readonly name: string;
  readonly isOneCiphertext?: boolean;
  readonly writeMode: string;
  /** How much larger the stored form is. */
  readonly expansion?: number;
  readonly store?: (text: string) => string | Buffer;
  readonly load?: (stored: Buffer) => Buffer;
}

const gzip = { writeMode: 'Replace', store: gzipSync, load: gunzipSync };
const base64 = {
  writeMode: 'InPlace',
  expansion: 1.36,
  store: (text: string) => Buffer.from(text).toString('base64').replace(/.{76}/g, '$&\n'),
  load: (stored: Buffer) => Buffer.from(stored.toString(), 'base64'),
};
const SHAPES: Shape[] = [
  { name: 'Small ciphertexts, InPlace', writeMode: 'InPlace' },
  { name: 'Small ciphertexts, Replace', writeMode: 'Replace' },
  { name: 'One ciphertext', isOneCiphertext: true, writeMode: 'InPlace' },
  { name: 'Small ciphertexts in gzip', ...gzip },
  { name: 'One ciphertext in gzip', isOneCiphertext: true, ...gzip },
  { name: 'Small ciphertexts in base64', ...base64 },
  { name: 'One ciphertext in base64', isOneCiphertext: true, ...base64 },
];

async function textOf({ admin }: Installation, { isOneCiphertext, expansion = 1 }: Shape) {
  const length = Math.floor(BYTES / expansion);
  const plaintext = randomBytes(Math.floor(length * 0.75) - 64).toString('base64');
  const batch_input = isOneCiphertext ? [{ plaintext }] : Array(1000).fill(ENCRYPT.body);
  const { data } = await admin.write<any>(ENCRYPT.path, { batch_input });
  const lines = data.batch_results.map(({ ciphertext }: any) => `${ciphertext}\n`).join('');
  return lines.repeat(Math.max(Math.floor(length / lines.length), 1)) as string;
}

/** One rotation, with a target for each shape, by a sidecar that has done nothing else. */
async function measure(shapes: Shape[]) {
  const keyturn = await installShop();
  const dir = temporaryFolder();
  const labels = { app: 'app' };
  const annotations = POD_ANNOTATIONS;
  const metadata = { name: POD, uid: POD, namespace: NAMESPACE, labels, annotations };
  keyturn.kubernetes.apply({ kind: 'Pod', metadata, spec: {}, status: { phase: 'Running' } });
  let ciphertexts = 0;
  const countIn = (text: string, version: number) => text.split(`vault:v${version}:`).length - 1;
  for (const [at, shape] of shapes.entries()) {
    const text = await textOf(keyturn, shape);
    ciphertexts += countIn(text, 1);
    writeFileSync(join(dir, `${at}`), shape.store?.(text) ?? text);
  }
  const rewrap = shapes.map(({ writeMode }, at) => ({
    name: `file-${at}`,
    podSelector: { matchLabels: labels },
    files: { paths: [`/data/${at}`], writeMode },
  }));
  const spec = { targetRef: { kind: 'TransitKey', name: 'orders' }, rewrap };
  await keyturn.admin.write('transit/keys/orders/rotate');

  const mounts = JSON.stringify([{ mountPath: '/data', dir }]);
  const sidecar = await startSidecar(keyturn, ['--rewrap-mounts', mounts]);
  const started = performance.now();
  keyturn.kubernetes.apply(resource('RotationPolicy', 'orders', spec));
  while (sidecar.output().split('"msg":"rewrapped"').length <= shapes.length) {
    const isLate = performance.now() - started > 600_000;
    if (isLate || sidecar.output().includes('"level":"warn"')) throw new Error(sidecar.output());
    await setTimeout(50);
  }
  const seconds = (performance.now() - started) / 1000;
  const { peak, resident, own } = memoryOf(sidecar.pid);

  const rewrapped = shapes.reduce((sum, { load = (stored: Buffer) => stored }, at) => {
    return sum + countIn(load(readFileSync(join(dir, `${at}`))).toString(), 2);
  }, 0);
  if (rewrapped !== ciphertexts) throw new Error('the files were not rewrapped correctly');
  return [
    count(ciphertexts),
    `${seconds.toFixed(1)} s`,
    mib(peak),
    mib(peak - resident + own),
    verdict(peak < LIMIT),
  ];
}

export async function files(): Promise<void> {
  const cases = SHAPES.map((shape) => ({ name: shape.name, shapes: [shape] }));
  cases.push({ name: `All ${SHAPES.length} as targets at once`, shapes: SHAPES });
  const rows = [];
  for (const { name, shapes } of cases.filter(({ name }) => isChosen('files', name))) {
    progress(`files: ${name}`);
    rows.push([name, ...(await tidily(() => measure(shapes)))]);
  }
  printTable(
    `Rewrapping a file of ${mib(BYTES)}`,
    [
      'The file holds',
      'Ciphertexts',
      'Time',
      "Sidecar's peak memory",
      'Of that, not shared',
      `Below ${mib(LIMIT)}`,
    ],
    rows,
  );
}

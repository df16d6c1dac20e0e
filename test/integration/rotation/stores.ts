/** What the tests of MongoDB and app targets share. */
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, onTestFinished } from 'vitest';
import { encodeAnnotations } from '../../../common/annotations/index.js';
import { MINUTE } from '../../../common/duration.js';
import { type Checkpoint, NOTHING } from '../../../common/rotation/protocol.js';
import { KvReader } from '../../../sidecar/kv.js';
import type { Driver } from '../../../sidecar/rewrap/driver.js';
import { Rewrapper } from '../../../sidecar/rewrap/rewrapper.js';
import { podFor, resource, startTestOperatorAt, storeFor } from '../../support/operator.js';
import { KEYTURN, start } from '../../support/process.js';

export type Shop = Awaited<ReturnType<typeof startShop>>;

export const texts = (count: number) => Array.from({ length: count }, (_, at) => `value ${at}`);

export interface PassOptions {
  key?: string;
  from?: Checkpoint;
  signal?: AbortSignal;
  /** Runs once, between the first read and the first write. */
  meanwhile?: () => unknown;
  /** Ends the pass early. */
  until?: (checkpoint: Checkpoint) => boolean;
}

/** An operator with the keys `orders` and `derived`, and the pods `a` and `b`. */
export async function startShop() {
  let skew = 0;
  const operator = await startTestOperatorAt(
    () => Date.now() + skew,
    [
      storeFor(['orders', 'derived']),
      resource('TransitKey', 'orders', {}),
      resource('TransitKey', 'derived', { derived: true }),
      podFor('a'),
      podFor('b'),
    ],
  );
  return {
    ...operator,
    rotate: (key = 'orders') => operator.store.write(`transit/keys/${key}/rotate`),
    endLeases: () => (skew += MINUTE),
    async progress() {
      const plan = await operator.store.read<any>('rotation/plans/orders');
      return Object.values<any>(plan.progress).flat()[0];
    },

    /** A sidecar that can be killed. */
    sidecarProcess(pod: string) {
      const token = join(operator.dir, `${pod}.token`);
      writeFileSync(token, pod);
      const annotations = encodeAnnotations(podFor(pod).metadata.annotations);
      const child = start(process.execPath, [
        ...[KEYTURN, 'sidecar', '--engine', operator.server.url, '--token-file', token],
        ...['--pod-namespace', 'shop', '--service-account', 'app', '--listen', '127.0.0.1:0'],
        ...['--secrets-dir', operator.dir, '--annotations', annotations],
      ]);
      onTestFinished(async () => void (await child.stop('SIGKILL')));
      return child;
    },

    /** One pass of a driver to the key's latest version, for races that must come out one way. */
    async pass<Spec>(driver: Driver<Spec>, spec: Spec, options: PassOptions = {}) {
      const { key = 'orders', from = { tally: NOTHING }, until } = options;
      const version = (await operator.store.read<any>(`transit/keys/${key}`)).latest_version;
      const target = { name: 'target', ignoreUnreadable: false };
      const rewrapper = new Rewrapper(operator.store, { key, otherKeys: [], version, target });
      const rewrap = rewrapper.rewrap.bind(rewrapper);
      rewrapper.rewrap = async (pieces) => {
        rewrapper.rewrap = rewrap;
        await options.meanwhile?.();
        return rewrap(pieces);
      };
      const { signal = new AbortController().signal } = options;
      const job = { spec, kv: new KvReader(operator.store), mounts: [], rewrapper, signal };
      let last: Checkpoint = from;
      for await (last of driver(job, from)) if (until?.(last)) break;
      return last;
    },

    async close() {
      expect(operator.testEngine.logs.join()).not.toMatch(/word-of-the/);
      await operator.close();
    },
  };
}

/** Writes new values over random entries until it is stopped, and gives what each should hold. */
export function keepWriting(
  shop: Shop,
  count: number,
  write: (id: number, ciphertext: string) => unknown,
) {
  const written = texts(count);
  let isStopped = false;
  const done = (async () => {
    for (let turn = 0; !isStopped; turn++) {
      const values = Array.from({ length: 10 }, (_, at) => `write ${turn}.${at}`);
      for (const [at, ciphertext] of (await shop.encrypt('orders', values)).entries()) {
        const id = ((turn * 10 + at) * 7919) % count;
        await write(id, ciphertext);
        written[id] = values[at]!;
      }
      await new Promise((resolve) => setTimeout(resolve, 50));
    }
  })();
  return async () => {
    isStopped = true;
    await done;
    return written;
  };
}

import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeEach, expect, onTestFinished } from 'vitest';
import { parseAnnotations } from '../../../common/annotations/index.js';
import { createLogger } from '../../../common/logger.js';
import {
  podFor,
  resource,
  type TestOperator,
  startTestOperator,
  storeFor,
} from '../../support/operator.js';

/** A store in which the pod may read `db/*` and `team/*`, and a way to start sidecars on it. */
export function usePods(storeSpec = {}, grant = {}) {
  let operator: TestOperator;
  let count = 0;
  beforeEach(async () => {
    const store = storeFor(['orders'], { kv: { read: ['db/*', 'team/*'] }, ...grant }, storeSpec);
    operator ??= await startTestOperator(
      store,
      resource('TransitKey', 'orders', {}),
      podFor('app'),
    );
  });
  afterAll(() => operator.close());

  /** A name with no prefix is Keyturn's, or with `agent: true` Vault Agent's. */
  async function start(given: Record<string, string>, { agent = false, ...options }: any = {}) {
    const prefix = agent ? 'vault.hashicorp.com/' : 'keyturn.dev/';
    const all = { ...(agent ? { 'agent-inject': 'true' } : { store: 'main' }), ...given };
    const annotations = Object.entries(all).map(([name, value]) => [prefix + name, value]);
    const settings = parseAnnotations(Object.fromEntries(annotations), 'main');
    let log = '';
    const logger = createLogger('debug', {
      write: (line) => void (log += Object.values(JSON.parse(line)).join(' ') + '\n'),
    });
    const dir = options.dir ?? join(operator.dir, `pod-${count++}`);
    const probeListen = { host: '127.0.0.1', port: 0 };
    const sidecar = await operator.sidecar('app', {
      settings,
      logger,
      dir,
      probeListen,
      ...options,
    });
    onTestFinished(() => sidecar.close());
    const read = (file: string) => readFileSync(join(dir, file), 'utf8');
    const metrics = async () => (await fetch(`${sidecar.probeUrl}/metrics`)).text();
    return {
      ...{ ...sidecar, dir, read, metrics, log: () => log },
      holds: (file: string, text: string) => expect.poll(() => read(file)).toBe(text),
      logs: (text: string) => expect.poll(() => log).toContain(text),
      reports: (line: string) => expect.poll(metrics).toContain(`\nkeyturn_sidecar_${line}\n`),
    };
  }

  const put = (path: string, data: any) => operator.store.write(`secret/data/${path}`, { data });
  return { operator: () => operator, start, put };
}

export const field = (path: string, key: string) => `{{ (secret "${path}").Data.data.${key} }}`;

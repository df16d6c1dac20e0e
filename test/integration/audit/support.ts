import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { onTestFinished } from 'vitest';
import { entriesIn } from '../../support/audit.js';
import { startEngine, type TestEngineOptions } from '../../support/engine.js';
import { temporaryFolder } from '../../support/process.js';

/** An engine with KV version 1 at `kv/`, and a folder for logs. Both end with the test. */
export async function setUp(options?: TestEngineOptions) {
  const kt = await startEngine(options);
  const folder = temporaryFolder();
  onTestFinished(async () => {
    await kt.close();
    rmSync(folder, { recursive: true, force: true });
  });
  await kt.client.write('sys/mounts/kv', { type: 'kv' });
  const file = join(folder, 'audit.log');
  const enable = (options: Record<string, string> = {}, name = 'log') =>
    kt.client.write(`sys/audit/${name}`, {
      type: 'file',
      options: { file_path: file, ...options },
    });
  const entries = (path?: string) =>
    entriesIn(file).filter(({ request }) => !path || request.path === path);
  return { ...kt, folder, file, enable, entries };
}

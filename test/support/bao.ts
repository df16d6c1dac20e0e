import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { http, initialize } from './http.js';
import { freePort, run, start, temporaryFolder } from './process.js';
import { tool } from './tools.js';

export type Bao = Awaited<ReturnType<typeof startBao>>;

/** A real OpenBao on loopback, initialised and unsealed unless `sealed` is set. Nothing is mounted. */
export async function startBao({ storage = 'inmem' as 'inmem' | 'raft', sealed = false } = {}) {
  const folder = temporaryFolder();
  const [address, cluster] = [await freePort(), await freePort()].map((p) => `127.0.0.1:${p}`);
  const url = `http://${address}`;
  const listener = {
    address,
    cluster_address: cluster,
    tls_disable: true,
    // Vault serves these, and has no such limit.
    disable_unauthed_rekey_endpoints: false,
    disable_unauthed_generate_root_endpoints: false,
    max_request_json_strings: 1_000_000,
  };
  const config = {
    api_addr: url,
    cluster_addr: `https://${cluster}`,
    log_level: 'warn',
    unsafe_allow_api_audit_creation: true,
    listener: [{ tcp: listener }],
    storage: { [storage]: storage === 'raft' ? { path: folder, performance_multiplier: 1 } : {} },
  };
  const file = join(folder, 'config.json');
  writeFileSync(file, JSON.stringify(config));

  const child = start(tool('bao'), ['server', '-config', file]);
  const answers = async (path: string) => (await http(url).call('GET', path)).status === 200;
  await child.until(() => answers('sys/seal-status'));
  const keys = sealed ? { rootToken: '', share: '' } : await initialize(url);
  if (!sealed) await child.until(() => answers('sys/health'));
  return {
    url,
    ...keys,
    process: child,
    async stop() {
      await child.stop('SIGKILL');
      rmSync(folder, { recursive: true, force: true });
    },
  };
}

/** The stock `bao` command, pointed at a server. It sees none of the user's own settings. */
export function baoCommand(url: string, token: string, env: Record<string, string> = {}) {
  const home = join(tmpdir(), 'keyturn-test-no-home');
  return (args: string[], input?: string) =>
    run(tool('bao'), args, { input, env: { HOME: home, BAO_ADDR: url, BAO_TOKEN: token, ...env } });
}

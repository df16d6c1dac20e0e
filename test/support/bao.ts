import { rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { http, initialize } from './http.js';
import { freePort, run, start, temporaryFolder } from './process.js';
import { tool } from './tools.js';

export type Bao = Awaited<ReturnType<typeof startBao>>;

/**
 * A real OpenBao on loopback, initialised and unsealed unless `sealed` is set. Nothing is mounted.
 * With the files in `tls`, it listens at `secureUrl` too.
 */
export async function startBao({
  storage = 'inmem' as 'inmem' | 'raft',
  sealed = false,
  tls = undefined as { cert: string; key: string } | undefined,
} = {}) {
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
  const secure = tls && {
    address: `127.0.0.1:${await freePort()}`,
    cluster_address: `127.0.0.1:${await freePort()}`,
    tls_cert_file: tls.cert,
    tls_key_file: tls.key,
  };
  const config = {
    api_addr: url,
    cluster_addr: `https://${cluster}`,
    log_level: 'warn',
    unsafe_allow_api_audit_creation: true,
    listener: [{ tcp: listener }, ...(secure ? [{ tcp: secure }] : [])],
    storage: { [storage]: storage === 'raft' ? { path: folder, performance_multiplier: 1 } : {} },
  };
  const file = join(folder, 'config.json');
  writeFileSync(file, JSON.stringify(config));

  const launch = () => start(tool('bao'), ['server', '-config', file]);
  let child = launch();
  const answers = async (path: string) => (await http(url).call('GET', path)).status === 200;
  await child.until(() => answers('sys/seal-status'));
  const keys = sealed ? { rootToken: '', share: '' } : await initialize(url);
  if (!sealed) await child.until(() => answers('sys/health'));
  return {
    url,
    ...keys,
    secureUrl: secure && `https://${secure.address}`,
    get process() {
      return child;
    },
    /** After its process was stopped. It comes back sealed. */
    async restart() {
      child = launch();
      await child.until(() => answers('sys/seal-status'));
    },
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

/** Keyturn's sidecar and `bao agent`, with one job: log in as a pod, render a secret, and proxy. */
import { once } from 'node:events';
import { existsSync, readFileSync, watch, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { http } from '../../support/http.js';
import { freePort, KEYTURN, start, temporaryFolder } from '../../support/process.js';
import { tool } from '../../support/tools.js';
import { SECRET } from './engines.js';
import { NAMESPACE } from './installation.js';
import { podToken } from './kubernetes.js';
import { afterwards } from './tidy.js';

export type Agent = Awaited<ReturnType<typeof startAgent>>;

interface Engine {
  readonly url: string;
  readonly caFile: string;
}

interface Place {
  readonly folder: string;
  readonly secrets: string;
  readonly tokenFile: string;
  readonly listen: string;
}

/** The pod's name, which is its uid too. */
export const POD = 'app';
export const POD_ANNOTATIONS = {
  'keyturn.dev/store': 'main',
  'keyturn.dev/secret-password': 'app/0#password',
};

export function startSidecar({ url, caFile }: Engine, flags: string[] = []) {
  return startAgent(({ secrets, tokenFile, listen }) => ({
    command: process.execPath,
    args: [
      ...[KEYTURN, 'sidecar', '--engine', url, '--ca-file', caFile, '--token-file', tokenFile],
      ...['--pod-namespace', NAMESPACE, '--service-account', 'app', '--secrets-dir', secrets],
      ...['--annotations', JSON.stringify(POD_ANNOTATIONS), '--listen', listen],
      ...['--probe-listen', '127.0.0.1:0', ...flags],
    ],
    // As the webhook sets it.
    env: { MALLOC_MMAP_THRESHOLD_: String(256 * 1024) },
  }));
}

export function startBaoAgent({ url, caFile }: Engine) {
  return startAgent(({ folder, secrets, tokenFile, listen }) => {
    const method = { type: 'kubernetes', config: { role: 'app', token_path: tokenFile } };
    const contents = '{{with secret "secret/data/app/0"}}{{.Data.data.password}}{{end}}';
    const config = {
      log_level: 'warn',
      vault: { address: url, ca_cert: caFile },
      auto_auth: { method: [method] },
      api_proxy: { use_auto_auth_token: true },
      listener: [{ type: 'tcp', address: listen, tls_disable: true }],
      template: [{ destination: join(secrets, 'password'), contents }],
    };
    const file = join(folder, 'agent.json');
    writeFileSync(file, JSON.stringify(config));
    return { command: tool('bao'), args: ['agent', '-config', file], env: { HOME: folder } };
  });
}

async function startAgent(
  commandFor: (place: Place) => { command: string; args: string[]; env: NodeJS.ProcessEnv },
) {
  const [folder, secrets] = [temporaryFolder(), temporaryFolder()];
  const [tokenFile, file] = [join(folder, 'token'), join(secrets, 'password')];
  writeFileSync(tokenFile, podToken(NAMESPACE, 'app', POD));
  const listen = `127.0.0.1:${await freePort()}`;
  const { command, args, env } = commandFor({ folder, secrets, tokenFile, listen });
  const watcher = watch(secrets);
  afterwards(() => watcher.close());

  /** Gives the time at which the file came to hold this. */
  const rendered = async (password: string) => {
    const signal = AbortSignal.timeout(60_000);
    while (!existsSync(file) || readFileSync(file, 'utf8') !== password) {
      await once(watcher, 'change', { signal }).catch(() => {
        throw new Error(`the file was not rendered:\n${child.output()}`);
      });
    }
    return performance.now();
  };
  const started = performance.now();
  const child = start(command, args, { env });
  afterwards(() => child.stop('SIGKILL'));
  const firstFile = (await rendered(SECRET.password)) - started;
  const url = `http://${listen}`;
  await child.until(() => http(url).must('GET', 'secret/data/app/0'));
  return { ...child, url, firstFile, rendered };
}

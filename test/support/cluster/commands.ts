/** kubectl and helm. Neither ever sees the user's own kubeconfig. */
import { existsSync, rmSync } from 'node:fs';
import { afterAll } from 'vitest';
import { run, temporaryFolder } from '../process.js';
import { tool } from '../tools.js';

export const CHART = 'charts/keyturn';

const scratch = temporaryFolder();
afterAll(() => rmSync(scratch, { recursive: true, force: true }));

export type Command = (args: string | string[], input?: string) => Promise<string>;

/** Arguments in a string are split at spaces. A failure's message is what the program said. */
export function command(name: 'kubectl' | 'helm', kubeconfig: () => string): Command {
  return async (args, input) => {
    // Without the file, both would try a server on localhost.
    if (!existsSync(kubeconfig())) throw new Error(`there is no kubeconfig at ${kubeconfig()}`);
    const list = typeof args === 'string' ? args.split(' ') : args;
    const env = { HOME: scratch, PATH: process.env.PATH, KUBECONFIG: kubeconfig() };
    const { code, stdout, stderr } = await run(tool(name), list, { env, input });
    if (code !== 0) throw new Error(`${name} ${list[0]} failed: ${stderr || stdout}`);
    return stdout;
  };
}

/** Input for `kubectl apply -f -`. */
export function manifest(objects: object[]): string {
  return JSON.stringify({ apiVersion: 'v1', kind: 'List', items: objects });
}

/** One of Keyturn's resources. */
export function resource(kind: string, name: string, spec: object, namespace?: string) {
  return { apiVersion: 'keyturn.dev/v1alpha1', kind, metadata: { name, namespace }, spec };
}

/** `helm template`, with no cluster. */
export function renderChart(values: object = {}, ...args: string[]): Promise<string> {
  const helm = command('helm', () => '/dev/null');
  const common = `template keyturn ${CHART} --namespace keyturn --kube-version 1.29.0 --values -`;
  return helm([...common.split(' '), ...args], JSON.stringify(values));
}

import { randomUUID } from 'node:crypto';
import type { Etcd } from './etcd.js';
import { KEYTURN, start } from './process.js';

export type Server = Awaited<ReturnType<typeof startServer>>;

/** A real `keyturn server` on a free port. See `initialize` in http.ts. */
export async function startServer(flags: string[], nodeFlags: string[] = []) {
  const listen = flags.includes('--listen') ? [] : ['--listen', '127.0.0.1:0'];
  const child = start(process.execPath, [...nodeFlags, KEYTURN, 'server', ...listen, ...flags]);
  const url = await child.until(() => /"url":"([^"]+)"/.exec(child.output())?.[1]);
  return { ...child, url };
}

/** Servers that get the same flags share one store, which no other test sees. */
export function onEtcd(etcd: Pick<Etcd, 'endpoints'>): string[] {
  return ['--etcd', etcd.endpoints.join(','), '--etcd-prefix', randomUUID()];
}

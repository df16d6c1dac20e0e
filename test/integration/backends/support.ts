import { createServer } from 'node:http';
import { expect, onTestFinished } from 'vitest';
import { listen } from '../../../common/address.js';
import { MINUTE } from '../../../common/duration.js';
import type { Backend, BackendType } from '../../../operator/engine/sdk/route.js';
import { sample } from '../../support/sample-backend/backend.js';
import { accessEngine } from '../access/support.js';

/** Holds whoever passes it until it is opened. */
export function gate() {
  let open!: () => void;
  let arrive!: () => void;
  const opened = new Promise<void>((resolve) => (open = resolve));
  const reached = new Promise<void>((resolve) => (arrive = resolve));
  onTestFinished(open);
  return { open, reached, pass: () => (arrive(), opened) };
}

const nothing: (method: string) => Promise<unknown> = async () => undefined;

/** What the sample backend talks to. `before` and `after` surround each change to an account. */
export async function startDirectory() {
  const directory = {
    url: '',
    accounts: new Set<string>(),
    sessions: new Set<string>(),
    sessionsOpened: 0,
    created: 0,
    before: nothing,
    after: nothing,
  };
  const server = createServer(async ({ method = '', url = '' }, response) => {
    const [, kind, name = ''] = url.split('/');
    if (kind === 'sessions') {
      if (method === 'POST') directory.sessions.add(String(++directory.sessionsOpened));
      else directory.sessions.delete(name);
      return void response.end(String(directory.sessionsOpened));
    }
    try {
      await directory.before(method);
      if (method === 'DELETE') directory.accounts.delete(name);
      else directory.created += Number(!!directory.accounts.add(name));
      await directory.after(method);
      response.writeHead(204).end();
    } catch {
      response.writeHead(500).end();
    }
  });
  const { port } = await listen(server, { host: '127.0.0.1', port: 0 });
  directory.url = `http://127.0.0.1:${port}`;
  onTestFinished(() => void server.close().closeAllConnections());
  return directory;
}

/** The sample backend at `shop/sample/`, with a client in that namespace. */
export async function startSample() {
  const directory = await startDirectory();
  const started = await accessEngine({ backends: [sample], outbound: { allowLoopback: true } });
  await started.client.write('sys/namespaces/shop');
  const shop = started.client.with({ namespace: 'shop' });
  await shop.write('sys/mounts/sample', { type: 'sample', config: { default_lease_ttl: '1h' } });
  await shop.write('sample/config', { url: directory.url });
  const leaseRecords = async () => (await started.keys()).filter((key) => key.includes('/leases/'));
  return {
    ...started,
    directory,
    shop,
    issue: async (by = shop): Promise<any> => (await by.send('read', 'sample/creds')).body,
    leaseRecords,
    /** Lets minutes go by until no lease or intent is left. */
    settled: () =>
      expect.poll(() => (started.advance(MINUTE), leaseRecords()), { interval: 200 }).toEqual([]),
  };
}

/** An engine with this backend at `probe/`, or at `auth/probe/`. */
export async function mountBackend(backend: Backend, kind: BackendType['class'] = 'secret') {
  const started = await accessEngine({
    backends: [{ type: 'probe', class: kind, backend: () => backend }],
  });
  await started.client.write(kind === 'auth' ? 'sys/auth/probe' : 'sys/mounts/probe', {
    type: 'probe',
  });
  return started;
}

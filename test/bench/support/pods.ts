/** Pods by the thousand, in this process. Each makes a sidecar's calls, on connections of its own. */
import { setMaxListeners } from 'node:events';
import { ApiClient } from '../../../common/api/client.js';
import { httpTransport } from '../../../common/api/http.js';
import { webSocketSubscribe } from '../../../common/api/websocket.js';
import { Upstream } from '../../../sidecar/proxy/upstream.js';
import { type Installation, logInPod, STORE } from './installation.js';
import { inParallel } from './load.js';
import { afterwards } from './tidy.js';

/** A pod logs in, subscribes and reads `app/0`, which it reads again at each event. */
export async function startPods(installation: Installation, total: number) {
  let onRead: (outcome: { heard: number; password: string } | Error) => void = () => undefined;
  const { signal } = new AbortController();
  setMaxListeners(0, signal);
  await inParallel(total, async (n) => {
    const endpoint = installation.connect();
    afterwards(() => endpoint.close());
    const caller = { namespace: STORE, token: await logInPod(endpoint, n) };
    const session: any = { token: () => caller.token };
    const upstream = new Upstream({ ...caller, endpoint, session, deadline: 120_000, signal });
    const client = new ApiClient(httpTransport((request) => upstream.send(request)));
    const read = async () => (await client.read<any>('secret/data/app/0')).data.password as string;
    const stream = await webSocketSubscribe(endpoint)({ ...caller, eventType: '*' }, () => {
      const heard = performance.now();
      // Real pods do not wait for one another, so no read goes before an event that has arrived.
      setImmediate(() => read().then((password) => onRead({ heard, password }), onRead));
    });
    afterwards(() => stream.close());
    void stream.closed.then((reason) => onRead(new Error(`a stream ended: ${reason}`)));
    await read();
  });

  let changes = 0;
  /** Milliseconds from a write until the last pod has the event, and the new value. */
  return async function change(): Promise<{ heard: number; read: number }> {
    const password = `for-all-${++changes}`;
    const times: number[] = [];
    const everywhere = new Promise<number>((resolve, reject) => {
      setTimeout(() => reject(new Error('some pods did not get the change')), 120_000).unref();
      onRead = (outcome) => {
        if (outcome instanceof Error) reject(outcome);
        else if (outcome.password !== password) reject(new Error('a pod read a stale value'));
        else if (times.push(outcome.heard) === total) resolve(performance.now());
      };
    });
    // Its answer may queue behind the events in this process, so the time counts from its sending.
    const sent = performance.now();
    const write = installation.admin.write('secret/data/app/0', { data: { password } });
    const [read] = await Promise.all([everywhere, write]);
    return { heard: Math.max(...times) - sent, read: read - sent };
  };
}

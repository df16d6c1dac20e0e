import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { type Etcd, startEtcd } from '../support/etcd.js';
import { http, type Http, initialize } from '../support/http.js';
import { onEtcd, type Server, startServer } from '../support/server.js';

/** A real server with the default limits and a 256 MiB heap, which must serve after each test. */
export function useSmallHeap() {
  const smallHeap = {} as { etcd: Etcd; server: Server; token: string; api: Http };
  beforeAll(async () => {
    smallHeap.etcd = await startEtcd();
    smallHeap.server = await startServer(onEtcd(smallHeap.etcd), ['--max-old-space-size=256']);
    smallHeap.token = (await initialize(smallHeap.server.url)).rootToken;
    smallHeap.api = http(smallHeap.server.url, { token: smallHeap.token });
    await smallHeap.api.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
    await smallHeap.api.must('POST', 'sys/mounts/transit', { type: 'transit' });
    await smallHeap.api.must('POST', 'sys/mounts/pki', { type: 'pki' });
    await smallHeap.api.must('POST', 'sys/auth/userpass', { type: 'userpass' });
    await smallHeap.api.must('POST', 'transit/keys/k');
    await smallHeap.api.must('POST', 'secret/data/kept', { data: { a: 'b' } });
  });
  afterEach(async () => {
    const read = () => smallHeap.api.must('GET', 'secret/data/kept');
    expect((await smallHeap.server.until(read)).data.data).toEqual({ a: 'b' });
    expect(smallHeap.server.output()).not.toContain('internal error');
  });
  afterAll(async () => {
    await smallHeap.server.stop('SIGKILL');
    await smallHeap.etcd.stop();
  });
  return smallHeap;
}

import { afterAll, afterEach, beforeAll, expect } from 'vitest';
import { type Etcd, startEtcd } from '../support/etcd.js';
import { http, type Http, initialize } from '../support/http.js';
import { onEtcd, type Server, startServer } from '../support/server.js';

/** A real server with the default limits and a 256 MiB heap, which must serve after each test. */
export function useSmallHeap() {
  const site = {} as { etcd: Etcd; server: Server; token: string; api: Http };
  beforeAll(async () => {
    site.etcd = await startEtcd();
    site.server = await startServer(onEtcd(site.etcd), ['--max-old-space-size=256']);
    site.token = (await initialize(site.server.url)).rootToken;
    site.api = http(site.server.url, { token: site.token });
    await site.api.must('POST', 'sys/mounts/secret', { type: 'kv-v2' });
    await site.api.must('POST', 'sys/mounts/transit', { type: 'transit' });
    await site.api.must('POST', 'sys/mounts/pki', { type: 'pki' });
    await site.api.must('POST', 'sys/auth/userpass', { type: 'userpass' });
    await site.api.must('POST', 'transit/keys/k');
    await site.api.must('POST', 'secret/data/kept', { data: { a: 'b' } });
  });
  afterEach(async () => {
    const read = () => site.api.must('GET', 'secret/data/kept');
    expect((await site.server.until(read)).data.data).toEqual({ a: 'b' });
    expect(site.server.output()).not.toContain('internal error');
  });
  afterAll(async () => {
    await site.server.stop('SIGKILL');
    await site.etcd.stop();
  });
  return site;
}

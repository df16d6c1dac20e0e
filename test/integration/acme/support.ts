import { X509Certificate } from 'node:crypto';
import { createServer, type RequestListener } from 'node:http';
import { expect, vi } from 'vitest';
import { listen } from '../../../common/address.js';
import { AcmeClient, type AcmeReply, csrFor, into, ORIGIN } from '../../support/acme.js';
import { startDns } from '../../support/dns.js';
import { startEngine } from '../../support/engine.js';

/** Such as `400 badNonce`. */
export const problemOf = ({ status, body }: AcmeReply) =>
  `${status} ${body?.type?.replace('urn:ietf:params:acme:error:', '')}`;

export type AcmeServer = Awaited<ReturnType<typeof startAcmeServer>>;

/** An engine, and the DNS and web servers that it validates against. Every name is 127.0.0.1. */
export async function startAcmeServer(outbound = { allowLoopback: true }) {
  const testEngine = await startEngine({ outbound });
  const texts = new Map<string, string[]>();
  const pages = new Map<string, RequestListener>();
  const dns = await startDns((name, type) => {
    if (type === 'TXT') return texts.get(name);
    return name.startsWith('absent.') ? [] : ['127.0.0.1'];
  });
  const web = createServer((request, response) => {
    const page = pages.get(request.url!.split('/').at(-1)!);
    if (page) page(request, response);
    else response.writeHead(404).end();
  });
  const { port } = await listen(web, { host: '127.0.0.1', port: 0 });
  vi.stubEnv('KEYTURN_ACME_HTTP_PORT', String(port));
  let mounts = 0;

  async function challenge(client: AcmeClient, authorization: string, type: string) {
    const { identifier, challenges } = (await client.post(authorization)).body;
    const { url, token } = challenges.find((one: any) => one.type === type);
    return { url, token, host: identifier.value, ...(await client.proofs(token)) };
  }

  /** Gives the resource once it is no longer pending. */
  async function settled(client: AcmeClient, url: string, step = 0) {
    let body: any;
    const status = async () => {
      testEngine.advance(step);
      await testEngine.engine.runDueJobs();
      return ({ body } = await client.post(url)).body.status;
    };
    await expect.poll(status, { interval: 10, timeout: 60_000 }).not.toBe('pending');
    return body;
  }

  /** An order whose challenges are all answered. */
  async function ready(client: AcmeClient, names: string[], type = 'dns-01') {
    const { body, headers } = await client.order(...names);
    expect(body.status, body.detail).toBe('pending');
    for (const authorization of body.authorizations) {
      const { url, token, host, ...proofs } = await challenge(client, authorization, type);
      const name = `_acme-challenge.${host}`;
      if (type === 'dns-01') texts.set(name, [...(texts.get(name) ?? []).slice(-2), proofs.dns]);
      else pages.set(token, (_request, response) => response.end(`${proofs.http}\n`));
      await client.post(url, {});
    }
    expect((await settled(client, headers.location!)).status).toBe('ready');
    return { ...body, url: headers.location! };
  }

  return {
    ...testEngine,
    ...{ texts, pages, port, challenge, settled, ready },
    /** A new mount with a root, the role `web` for names under shop.test, and ACME on. */
    async mount(config: object = {}, namespace = '') {
      const path = `${namespace}pki-${++mounts}`;
      const write = async (to: string, data: any = {}) =>
        (await testEngine.client.write<any>(`${path}/${to}`, data)).data;
      const mount = { type: 'pki', config: { max_lease_ttl: '87600h' } };
      await testEngine.client.write(`${namespace}sys/mounts/pki-${mounts}`, mount);
      const root = { common_name: 'Root', issuer_name: 'root', key_type: 'ec', ttl: '80000h' };
      await write('root/generate/internal', root);
      const role = { allowed_domains: 'shop.test', allow_subdomains: true, key_type: 'any' };
      await write('roles/web', { ...role, allow_ip_sans: false, ttl: '48h' });
      await write('config/cluster', { path: ORIGIN + path });
      await write('config/acme', { enabled: true, dns_resolver: dns.address, ...config });
      const client = (directory = '') =>
        new AcmeClient(`${ORIGIN}${path}/${directory}acme`, into(testEngine.engine));
      const account = async (directory = '') => {
        const made = client(directory);
        expect((await made.register()).status).toBe(201);
        return made;
      };
      const read = (from: string) => testEngine.client.read<any>(`${path}/${from}`);
      return { path, write, read, client, account };
    },
    async issue(client: AcmeClient, names: string[], options?: Parameters<typeof csrFor>[1]) {
      const order = await ready(client, names);
      const { body } = await client.post(order.finalize, { csr: await csrFor(names, options) });
      expect(body.status, body.detail).toBe('valid');
      const chain: string = (await client.post(body.certificate)).body;
      const leaf = new X509Certificate(chain);
      return { order, chain, leaf, certificate: leaf.raw.toString('base64url') };
    },
    async close() {
      await testEngine.close();
      vi.unstubAllEnvs();
      dns.close();
      web.close().closeAllConnections();
    },
  };
}

import 'reflect-metadata';
import { createHash, generateKeyPairSync, type KeyObject, webcrypto } from 'node:crypto';
import { isIP } from 'node:net';
import * as x509 from '@peculiar/x509';
import { calculateJwkThumbprint, FlattenedSign } from 'jose';
import type { Engine } from '../../operator/engine/engine.js';

export interface AcmeReply {
  status: number;
  headers: Record<string, string | undefined>;
  body: any;
}

export type AcmeSend = (method: string, url: string, body?: object) => Promise<AcmeReply>;

export const overHttp: AcmeSend = async (method, url, body) => {
  const headers = { 'content-type': 'application/jose+json' };
  const response = await fetch(url, { method, headers, body: body && JSON.stringify(body) });
  const text = await response.text();
  return {
    status: response.status,
    headers: Object.fromEntries(response.headers),
    body: text.startsWith('{') ? JSON.parse(text) : text,
  };
};

/** Nothing is sent there: `into` hands requests to an engine in this process. */
export const ORIGIN = 'https://keyturn.test/v1/';

export const into =
  (engine: Pick<Engine, 'handle'>): AcmeSend =>
  async (method, url, data = {}) => {
    const { status, headers, raw, body } = await engine.handle({
      operation: method === 'POST' ? 'write' : 'read',
      namespace: '',
      path: url.slice(ORIGIN.length),
      data: data as any,
    });
    const text = Buffer.from(raw?.bytes ?? '').toString();
    return {
      status,
      headers: { 'content-type': raw?.contentType, ...(headers as any) },
      body: body ?? (text.startsWith('{') ? JSON.parse(text) : text),
    };
  };

export const newKey = () => generateKeyPairSync('ec', { namedCurve: 'P-256' });

/** With no payload, it is what RFC 8555 calls POST-as-GET. */
export function signJws(key: KeyObject | Uint8Array, header: object, payload?: unknown) {
  return new FlattenedSign(Buffer.from(JSON.stringify(payload) ?? ''))
    .setProtectedHeader({ alg: 'ES256', ...header })
    .sign(key);
}

export const identifiersOf = (names: string[]) =>
  names.map((value) => ({ type: isIP(value) ? 'ip' : 'dns', value }));

/** A CSR as finalize takes it. */
export async function csrFor(
  names: string[],
  { subject = '', keys = newKey(), extensions = [] as x509.Extension[], more = [] as any[] } = {},
) {
  const algorithm = { name: 'ECDSA', namedCurve: 'P-256', hash: 'SHA-256' };
  const load = (key: KeyObject, use: 'sign' | 'verify') =>
    webcrypto.subtle.importKey('jwk', key.export({ format: 'jwk' }), algorithm, true, [use]);
  const sans = [...identifiersOf(names), ...more];
  const csr = await x509.Pkcs10CertificateRequestGenerator.create({
    name: subject,
    signingAlgorithm: algorithm,
    keys: {
      privateKey: await load(keys.privateKey, 'sign'),
      publicKey: await load(keys.publicKey, 'verify'),
    },
    extensions: sans.length
      ? [new x509.SubjectAlternativeNameExtension(sans), ...extensions]
      : extensions,
  });
  return Buffer.from(csr.rawData).toString('base64url');
}

/** One account's side of the protocol, a step at a time. `base` is like `http://…/v1/pki/acme`. */
export class AcmeClient {
  kid: string | undefined;

  constructor(
    readonly base: string,
    readonly send: AcmeSend = overHttp,
    public keys: { privateKey: KeyObject; publicKey: KeyObject } = newKey(),
    readonly alg = 'ES256',
  ) {}

  get jwk() {
    return this.keys.publicKey.export({ format: 'jwk' });
  }

  url(target: string) {
    return target.startsWith('http') ? target : `${this.base}/${target}`;
  }

  async nonce() {
    return (await this.send('HEAD', this.url('new-nonce'))).headers['replay-nonce']!;
  }

  async sign(target: string, payload?: unknown, header: object = {}) {
    const signer = this.kid && target !== 'new-account' ? { kid: this.kid } : { jwk: this.jwk };
    const usual = { alg: this.alg, url: this.url(target), nonce: await this.nonce(), ...signer };
    return signJws(this.keys.privateKey, { ...usual, ...header }, payload);
  }

  async post(target: string, payload?: unknown, header: object = {}) {
    return this.send('POST', this.url(target), await this.sign(target, payload, header));
  }

  async register(payload: object = {}) {
    const reply = await this.post('new-account', { termsOfServiceAgreed: true, ...payload });
    this.kid = reply.headers.location ?? this.kid;
    return reply;
  }

  /** From the answer to `new-eab`. */
  async binding({ id, key }: { id: string; key: string }, jwk: object = this.jwk) {
    const header = { alg: 'HS256', kid: id, url: this.url('new-account') };
    return { externalAccountBinding: await signJws(Buffer.from(key, 'base64url'), header, jwk) };
  }

  order(...names: string[]) {
    return this.post('new-order', { identifiers: identifiersOf(names) });
  }

  /** What http-01 serves, and what dns-01 publishes. */
  async proofs(token: string) {
    const http = `${token}.${await calculateJwkThumbprint(this.jwk)}`;
    return { http, dns: createHash('sha256').update(http).digest('base64url') };
  }
}

/** From the connection alone, and never from a header, which the caller could choose. */
import type { Socket } from 'node:net';
import { type DetailedPeerCertificate, TLSSocket } from 'node:tls';

const NONE: readonly Uint8Array[] = [];
const known = new WeakMap<Socket, readonly Uint8Array[]>();

export function clientCertificatesOf(socket: Socket): readonly Uint8Array[] {
  if (!(socket instanceof TLSSocket)) return NONE;
  let chain = known.get(socket);
  if (!chain) {
    const found = new Set<Uint8Array>();
    // It is empty without a certificate, and a root is its own issuer.
    let next = socket.getPeerCertificate(true) as Partial<DetailedPeerCertificate> | undefined;
    for (; next?.raw && !found.has(next.raw); next = next.issuerCertificate) found.add(next.raw);
    known.set(socket, (chain = [...found]));
  }
  return chain;
}

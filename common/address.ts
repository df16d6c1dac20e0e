import type { AddressInfo, Server } from 'node:net';
import { codeOf, messageOf, UsageError } from './errors.js';

export interface ListenAddress {
  readonly host: string;
  /** Zero asks for any free port. */
  readonly port: number;
}

/** Reads `127.0.0.1:8200` or `[::1]:8200`. */
export function parseListenAddress(text: string): ListenAddress {
  const [, bracketed, plain, port] = /^(?:\[([\da-f:.]+)\]|([\w.-]+)):(\d{1,5})$/i.exec(text) ?? [];
  const host = bracketed ?? plain;
  if (host === undefined || Number(port) > 65535) {
    throw new UsageError('expected HOST:PORT, such as 127.0.0.1:8200 or [::1]:8200');
  }
  return { host, port: Number(port) };
}

export function isLoopback(host: string): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|::1|\[::1\])$/i.test(host);
}

export function formatAddress({ host, port }: ListenAddress): string {
  return host.includes(':') ? `[${host}]:${port}` : `${host}:${port}`;
}

/** Resolves with the address that the server got. */
export function listen(server: Server, address: ListenAddress): Promise<ListenAddress> {
  return new Promise((resolve, reject) => {
    const fail = (error: Error): void => {
      const cause = codeOf(error) === 'EADDRINUSE' ? 'another program has it' : messageOf(error);
      reject(new UsageError(`cannot listen on ${formatAddress(address)}: ${cause}`));
    };
    server.once('error', fail);
    server.listen(address.port, address.host, () => {
      server.off('error', fail);
      resolve({ host: address.host, port: (server.address() as AddressInfo).port });
    });
  });
}

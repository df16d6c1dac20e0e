/** A collector on a socket. A connection that has ended is made again for the next entry. */
import { createSocket, type Socket as DatagramSocket } from 'node:dgram';
import { once } from 'node:events';
import { connect, isIPv6, type Socket } from 'node:net';
import { isAbsolute } from 'node:path';
import { parseListenAddress } from '../../../../common/address.js';
import { SECOND } from '../../../../common/duration.js';
import type { Head } from './chain.js';
import { type Sink, written } from './sink.js';

export class StreamSink implements Sink {
  private socket: Socket | undefined;

  constructor(
    private readonly kind: 'tcp' | 'unix',
    private readonly address: string,
  ) {}

  async open(): Promise<Head[]> {
    if (this.socket?.writable && !this.socket.readableEnded) return [];
    await this.close();
    const { kind, address } = this;
    if (kind === 'unix' && !isAbsolute(address)) throw new Error('the address must start with /');
    const socket = connect(kind === 'unix' ? { path: address } : parseListenAddress(address));
    this.socket = socket;
    // It is read only so that the collector's closing is noticed before the next write.
    socket.on('error', () => socket.destroy()).resume();
    socket.setNoDelay().setKeepAlive(true, 15 * SECOND);
    await once(socket, 'connect');
    return [];
  }

  async write(lines: readonly string[]): Promise<void> {
    const { socket } = this;
    if (!socket) throw new Error('the socket is closed');
    await written((done) => socket.write(lines.join(''), done));
    // A write that was cut off reports no error of its own.
    if (socket.errored) throw socket.errored;
  }

  close(): Promise<void> {
    this.socket?.destroy();
    this.socket = undefined;
    return Promise.resolve();
  }

  interrupt(): void {
    this.socket?.destroy(new Error('the collector does not answer'));
  }
}

export class DatagramSink implements Sink {
  /** A datagram, less the room of a link. */
  readonly capacity = 64_000;
  private socket: DatagramSocket | undefined;
  private failure: Error | undefined;

  constructor(private readonly address: string) {}

  async open(): Promise<Head[]> {
    if (this.socket) return [];
    const { host, port } = parseListenAddress(this.address);
    this.socket = createSocket(isIPv6(host) ? 'udp6' : 'udp4');
    this.socket.on('error', (error) => (this.failure = error));
    this.socket.connect(port, host);
    await once(this.socket, 'connect');
    return [];
  }

  async write(lines: readonly string[]): Promise<void> {
    const { socket, failure } = this;
    // That nobody listens is learnt only after a datagram has gone.
    if (!socket || failure) throw failure ?? new Error('the socket is closed');
    await Promise.all(lines.map((line) => written((done) => socket.send(line, done))));
  }

  close(): Promise<void> {
    this.socket?.close();
    this.socket = this.failure = undefined;
    return Promise.resolve();
  }
}

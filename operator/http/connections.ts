/** Bounds the open connections, and still lets a probe in when all are taken. */
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Server, Socket } from 'node:net';
import type { Load } from './load.js';

/** Connections beyond the limit, each of which gets one answer. */
const SPARE = 256;

/** TLS wraps a socket in another, and the two have only their addresses in common. */
function nameOf({ remoteAddress, remotePort, localAddress }: Socket): string {
  return `${remoteAddress} ${remotePort} ${localAddress}`;
}

export class Connections {
  /** A connection gets its place with its first request, so silent ones keep nobody out. */
  private readonly placed = new WeakSet<Socket>();
  /** Those with no place, oldest first. */
  private readonly newcomers = new Map<string, Socket>();
  /** For each connection, the requests that were sent before an earlier one was answered. */
  private readonly pipelines = new WeakMap<Socket, { waiting: number }>();
  private waiting = 0;

  constructor(private readonly load: Load) {}

  watch(server: Server): void {
    server.on('connection', (socket: Socket) => this.arrive(socket));
  }

  /** False when there is no place for the connection. */
  place(socket: Socket): boolean {
    if (this.placed.has(socket)) return true;
    const budget = this.load.budgets.connections;
    if (budget.used >= budget.limit || socket.destroyed) return false;
    budget.enter();
    socket.once('close', () => budget.leave());
    this.placed.add(socket);
    this.newcomers.delete(nameOf(socket));
    return true;
  }

  /**
   * Serves a pipelined request once those before it are answered, so that a client that reads no
   * answers has none made for it. Node reads on regardless, so too many end the connection.
   */
  inTurn({ socket }: IncomingMessage, outgoing: ServerResponse, serve: () => void): void {
    if (socket.destroyed) return;
    const pipeline = this.pipelineOf(socket);
    const { requests } = this.load.budgets;
    if (pipeline.waiting > 0 && this.waiting >= requests.limit) {
      requests.refuse();
      socket.destroy();
      return;
    }
    pipeline.waiting++;
    this.waiting++;
    outgoing.once('socket', () => {
      if (socket.destroyed) return;
      pipeline.waiting--;
      this.waiting--;
      // Node is still in the middle of handing the socket over.
      process.nextTick(serve);
    });
  }

  private pipelineOf(socket: Socket): { waiting: number } {
    const known = this.pipelines.get(socket);
    if (known) return known;
    const pipeline = { waiting: 0 };
    this.pipelines.set(socket, pipeline);
    socket.once('close', () => (this.waiting -= pipeline.waiting));
    return pipeline;
  }

  private arrive(socket: Socket): void {
    const name = nameOf(socket);
    // A connection whose upgrade was declined comes here again.
    if (this.placed.has(socket) || this.newcomers.get(name) === socket) return;
    const budget = this.load.budgets.connections;
    for (const [oldest, other] of this.newcomers) {
      if (budget.used + this.newcomers.size < budget.limit + SPARE) break;
      budget.refuse();
      this.newcomers.delete(oldest);
      other.destroy();
    }
    this.newcomers.set(name, socket);
    socket.once('close', () => {
      if (this.newcomers.get(name) === socket) this.newcomers.delete(name);
    });
  }
}

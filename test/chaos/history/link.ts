/** A TCP proxy on loopback that can fail as a network does. */
import { once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';

export type Link = Awaited<ReturnType<typeof startLink>>;

export interface Connection {
  /** The start of what the client sent. */
  greeting: string;
  readonly client: Socket;
  readonly server: Socket;
  /** From now on, what the client sends or the server answers goes here and no further. */
  onSent?: (chunk: Buffer) => void;
  onAnswered?: (chunk: Buffer) => void;
  /** The server's end stays open when the client's closes. */
  lingers?: boolean;
}

export async function startLink(target: string) {
  const connections = new Set<Connection>();
  const cuts = new Set<(connection: Connection) => boolean>();
  let delayed: (() => void)[] = [];
  const isCut = (connection: Connection) => [...cuts].some((cut) => cut(connection));
  /** As TCP does, a cut delays what was sent and loses none of it. */
  const deliver = (connection: Connection, step: () => void): void => {
    if (!isCut(connection)) return step();
    link.delays++;
    delayed.push(() => deliver(connection, step));
  };

  const listener = createServer({ noDelay: true }, (client) => {
    const server = connect({
      port: Number(new URL(target).port),
      host: '127.0.0.1',
      noDelay: true,
    });
    const connection: Connection = { greeting: '', client, server };
    connections.add(connection);
    client.on('data', (chunk) => {
      connection.greeting ||= chunk.toString('latin1', 0, 1024);
      link.inspect?.(chunk, connection);
      if (connection.onSent) connection.onSent(chunk);
      else deliver(connection, () => server.write(chunk));
    });
    server.on('data', (chunk) => {
      if (connection.onAnswered) connection.onAnswered(chunk);
      else deliver(connection, () => client.write(chunk));
    });
    client.on('close', () => connection.lingers || deliver(connection, () => server.destroySoon()));
    server.on('close', () => {
      connections.delete(connection);
      deliver(connection, () => client.destroySoon());
    });
    for (const socket of [client, server]) socket.on('error', () => undefined);
  });
  await once(listener.listen(0, '127.0.0.1'), 'listening');

  const link = {
    url: `http://127.0.0.1:${(listener.address() as AddressInfo).port}`,
    /** How often a cut has held something back. */
    delays: 0,
    /** Sees what a client sends before it is passed on. */
    inspect: undefined as ((chunk: Buffer, connection: Connection) => void) | undefined,
    /** Gives the function that mends the cut. */
    cut(which: (connection: Connection) => boolean = () => true) {
      cuts.add(which);
      return () => {
        cuts.delete(which);
        const steps = delayed;
        delayed = [];
        for (const step of steps) step();
      };
    },
    /** Breaks the open connections, and loses what was on its way. */
    reset() {
      for (const { client, server } of connections)
        for (const end of [client, server]) end.destroy();
    },
    close() {
      listener.close();
      link.reset();
    },
  };
  return link;
}

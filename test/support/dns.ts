import { createSocket } from 'node:dgram';
import { once } from 'node:events';

export type Dns = Awaited<ReturnType<typeof startDns>>;

const TYPES: Record<number, string> = { 1: 'A', 16: 'TXT' };

function encode(type: string, value: string): Buffer {
  if (type === 'A') return Buffer.from(value.split('.').map(Number));
  return Buffer.concat([Buffer.of(value.length), Buffer.from(value)]);
}

/** A DNS server on loopback that forwards nothing. `lookup` gives a name's A or TXT records. */
export async function startDns(lookup: (name: string, type: string) => string[] | undefined) {
  const socket = createSocket('udp4');
  socket.on('message', (query, from) => {
    const labels: string[] = [];
    let at = 12;
    for (; query[at]; at += query[at]! + 1) {
      labels.push(query.toString('latin1', at + 1, at + 1 + query[at]!));
    }
    const code = query.readUInt16BE(at + 1);
    const type = TYPES[code];
    const values = (type && lookup(labels.join('.').toLowerCase(), type)) || [];
    const answers = values.map((value) => {
      const data = encode(type!, value);
      // The question's name and type, class IN, and no time to live.
      return Buffer.of(0xc0, 12, 0, code, 0, 1, 0, 0, 0, 0, 0, data.length, ...data);
    });
    const header = Buffer.of(query[0]!, query[1]!, 0x85, 0x80, 0, 1, 0, answers.length, 0, 0, 0, 0);
    const reply = Buffer.concat([header, query.subarray(12, at + 5), ...answers]);
    socket.send(reply, from.port, from.address);
  });
  await once(socket.bind(0, '127.0.0.1'), 'listening');
  return { address: `127.0.0.1:${socket.address().port}`, close: () => void socket.close() };
}

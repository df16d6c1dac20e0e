/** What calls make of a member that misbehaves. The contract test has them talk to etcd. */
import { once } from 'node:events';
import { createServer, type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { describe, expect, onTestFinished, test } from 'vitest';
import { Member } from '../../../operator/engine/storage/etcd/member.js';

const KEY = Buffer.from('key');
/** Every answer of etcd starts with a header, which here has only the revision. */
const ANSWER = Buffer.of(0x0a, 2, 0x18, 42);
const frame = (length = ANSWER.length) => Buffer.concat([Buffer.of(0, 0, 0, 0, length), ANSWER]);

function answer(stream: ServerHttp2Stream, bytes: Buffer, trailers: object = { 'grpc-status': 0 }) {
  stream.respond({}, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ ...trailers })).end(bytes);
}

const refuse = (status: number, message: string) => (stream: ServerHttp2Stream) =>
  stream.respond({ 'grpc-status': status, 'grpc-message': message }, { endStream: true });

describe.each([
  {
    name: "the fence's read",
    send: (member: Member, deadline: number) => member.direct.revisions(KEY, deadline),
    late: 'the deadline passed',
  },
  {
    name: 'a commit',
    send: (member: Member, deadline: number) =>
      member.direct.commit({ success: [{ request_put: { key: KEY } }] }, deadline),
    late: 'the deadline passed',
  },
  {
    name: 'a read through etcd3',
    send: (member: Member, deadline: number) => member.range({ key: KEY }, deadline),
    late: 'Deadline exceeded',
  },
])('$name', ({ send, late }) => {
  async function serve(onCall: (stream: ServerHttp2Stream) => void) {
    let calls = 0;
    const server = createServer().on('stream', (stream) => {
      calls++;
      onCall(stream.on('error', () => undefined).resume());
    });
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as AddressInfo;
    const member = new Member(`http://127.0.0.1:${port}`, () => undefined);
    onTestFinished(() => (member.drop(), void server.close()));
    const call = async (patience = 600_000) =>
      Number((await send(member, Date.now() + patience)).header.revision);
    return { member, call, calls: () => calls };
  }

  test.each<[string, (stream: ServerHttp2Stream) => void]>([
    ['a message that is cut short', (stream) => answer(stream, frame(6))],
    ['two messages', (stream) => answer(stream, Buffer.concat([frame(), frame()]))],
    ['no message', (stream) => answer(stream, Buffer.alloc(0))],
    ['no status', (stream) => answer(stream, frame(), {})],
    ['a message and then a failure', (stream) => answer(stream, frame(), { 'grpc-status': 13 })],
    ['a page from a proxy', (stream) => stream.respond({ ':status': 502 }, { endStream: true })],
    ['a lost connection', (stream) => stream.session!.destroy()],
    ['a timeout in etcd', refuse(14, 'etcdserver: request timed out')],
  ])('%s is no answer, and the call is not sent again', async (_name, onCall) => {
    const { call, calls } = await serve(onCall);
    // After two messages, only the deadline ends a call of etcd3.
    await expect(call(5000)).rejects.toThrow();
    expect(calls()).toBe(1);
  });

  test('refusals keep their cause, and do not shut the member out', async () => {
    const { call, calls } = await serve(refuse(8, 'database space exceeded'));
    for (let n = 0; n < 5; n++) await expect(call()).rejects.toThrow('database space exceeded');
    expect(calls()).toBe(5);
  });

  test('silence ends at the deadline, or when the member is given up', async () => {
    const { call, calls, member } = await serve(() => undefined);
    const waiting = call();
    await expect.poll(calls).toBe(1);
    await expect(call(50)).rejects.toThrow(late);
    member.drop();
    await expect(waiting).rejects.toThrow();
  });

  test('after the server has sent a connection away, the next call makes a new one', async () => {
    let closed: Promise<unknown> | undefined;
    const { call } = await serve((stream) => {
      closed = once(stream.session!, 'close');
      answer(stream, frame());
      stream.session!.close();
    });
    expect(await call()).toBe(42);
    await closed;
    expect(await call()).toBe(42);
  });
});

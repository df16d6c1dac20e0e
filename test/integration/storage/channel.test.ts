/** What the channel makes of a server that misbehaves. The contract test has it talk to etcd. */
import { once } from 'node:events';
import { createServer, type ServerHttp2Stream } from 'node:http2';
import type { AddressInfo } from 'node:net';
import { expect, onTestFinished, test } from 'vitest';
import { Channel } from '../../../operator/engine/storage/etcd/channel.js';

const TEXT = { path: '/test/Text', encode: (text: string) => Buffer.from(text), decode: String };
const frame = (text: string, length = text.length) =>
  Buffer.concat([Buffer.of(0, 0, 0, 0, length), Buffer.from(text)]);

function answer(stream: ServerHttp2Stream, bytes: Buffer, trailers: object = { 'grpc-status': 0 }) {
  stream.respond({}, { waitForTrailers: true });
  stream.on('wantTrailers', () => stream.sendTrailers({ ...trailers })).end(bytes);
}

async function serve(onCall: (stream: ServerHttp2Stream) => void) {
  let calls = 0;
  const server = createServer().on('stream', (stream) => {
    calls++;
    onCall(stream.on('error', () => undefined).resume());
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as AddressInfo;
  const channel = new Channel(`http://127.0.0.1:${port}`, () => undefined);
  onTestFinished(() => (channel.close(), void server.close()));
  const call = (patience = 60_000) => channel.call(TEXT, 'question', Date.now() + patience);
  return { channel, call, calls: () => calls };
}

test.each<[string, (stream: ServerHttp2Stream) => void]>([
  ['a message that is cut short', (stream) => answer(stream, frame('ans', 6))],
  ['two messages', (stream) => answer(stream, Buffer.concat([frame('a'), frame('b')]))],
  ['no message', (stream) => answer(stream, Buffer.alloc(0))],
  ['no status', (stream) => answer(stream, frame('answer'), {})],
  ['a message and then a failure', (stream) => answer(stream, frame('a'), { 'grpc-status': 13 })],
  ['a page from a proxy', (stream) => stream.respond({ ':status': 502 }, { endStream: true })],
  ['a lost connection', (stream) => stream.session!.destroy()],
])('%s is no answer, and the call is not sent again', async (_name, onCall) => {
  const { call, calls } = await serve(onCall);
  await expect(call()).rejects.toThrow();
  expect(calls()).toBe(1);
});

test('silence ends at the deadline, or when the channel is closed', async () => {
  const { call, channel } = await serve(() => undefined);
  await expect(call(50)).rejects.toThrow('the deadline passed');
  const waiting = call();
  channel.close();
  await expect(waiting).rejects.toThrow();
});

test('after the server has sent a connection away, the next call makes a new one', async () => {
  let closed: Promise<unknown> | undefined;
  const { call } = await serve((stream) => {
    closed = once(stream.session!, 'close');
    answer(stream, frame('answer'));
    stream.session!.close();
  });
  expect(await call()).toBe('answer');
  await closed;
  expect(await call()).toBe('answer');
});

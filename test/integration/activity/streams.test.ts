/** An answer that is made while it is sent: from the engine, over HTTP, and through the sidecar. */
import { once } from 'node:events';
import { readFileSync, rmSync } from 'node:fs';
import { get, type IncomingMessage } from 'node:http';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { describe, expect, onTestFinished, test } from 'vitest';
import { ApiError } from '../../../common/api/error.js';
import { serveApi } from '../../../operator/http/server.js';
import { baoCommand } from '../../support/bao.js';
import { http } from '../../support/http.js';
import { podFor, startTestOperator, storeFor } from '../../support/operator.js';
import { temporaryFolder } from '../../support/process.js';
import { seedMonth } from './seed.js';
import { COUNTERS, countingEngine, logIn, rowsOf } from './support.js';

const EXPORT = `${COUNTERS}/activity/export`;

describe.each(['the engine', 'the sidecar'])('from %s', (from) => {
  /** Serves these chunks in place of an export. */
  async function open(chunks: AsyncIterable<string>) {
    const operator = await startTestOperator(storeFor([]), podFor('a'));
    const { engine, logger } = operator.testEngine;
    const stream = { contentType: 'text/csv', chunks };
    const server = await serveApi({
      logger,
      listen: { host: '127.0.0.1', port: 0 },
      engine: {
        subscribe: engine.subscribe,
        handle: async (request) =>
          request.path === EXPORT ? { status: 200, stream } : engine.handle(request),
      },
    });
    onTestFinished(() => operator.close().then(() => server.close()));
    const { url } =
      from === 'the engine' ? server : await operator.sidecar('a', { address: server.url });
    const [response] = await once(get(`${url}/v1/${EXPORT}`), 'response');
    return response as IncomingMessage;
  }

  test('an endless body is made only as it is read, and ends when its reader leaves', async () => {
    const state = { made: 0, ended: false };
    async function* endless() {
      try {
        for (; ; state.made++) yield 'x'.repeat(2 ** 16);
      } finally {
        state.ended = true;
      }
    }
    const response = await open(endless());
    expect(response.headers['content-type']).toBe('text/csv');
    let before = 0;
    const isStill = () => before === (before = state.made) && before > 0;
    await expect.poll(isStill, { interval: 200 }).toBe(true);
    // No more than the sockets' buffers hold.
    expect(state.made * 2 ** 16).toBeLessThan(64 * 2 ** 20);
    response.resume();
    await expect.poll(() => state.made).toBeGreaterThan(before);
    response.destroy();
    await expect.poll(() => state.ended).toBe(true);
  });

  test('a failure midway is an error to the reader, and no short file', async () => {
    let fail = () => {};
    async function* failing() {
      yield 'first\n';
      await new Promise<void>((resolve) => (fail = resolve));
      throw new ApiError(503, 'storage is gone');
    }
    const response = await open(failing());
    let received = '';
    response.on('data', (chunk) => {
      received += chunk;
      fail();
    });
    await expect(once(response, 'end')).rejects.toThrow('aborted');
    expect(received).toBe('first\n{"errors":["storage is gone"]}\n');
  });
});

test('an export keeps to its snapshot, and stops at a seal', async () => {
  const { client, engine, clock } = await countingEngine();
  await seedMonth(engine, clock(), { root: 300 });
  const start = async () => (await client.send('read', EXPORT)).stream!.chunks;
  const [kept, cut] = [await start(), await start()];
  await client.write(`${COUNTERS}/config`, { enabled: 'disable' });
  await engine.runDueJobs();
  expect(rowsOf(await text(kept))).toHaveLength(300);
  await client.write('sys/seal');
  await expect(text(cut)).rejects.toThrow('sealed');
});

test('an export is audited without its rows, cannot be wrapped, and reaches bao', async () => {
  const { client, listen, rootToken } = await countingEngine();
  const folder = temporaryFolder();
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const file_path = join(folder, 'audit.log');
  await logIn(client, 'ada');
  await client.write('sys/audit/file', { type: 'file', options: { file_path } });
  const { url } = await listen();
  const api = http(url, { token: rootToken });

  expect((await api.must('GET', EXPORT)).entity_alias_name).toBe('ada');
  const entries = rowsOf(readFileSync(file_path, 'utf8')).filter((e) => e.request?.path === EXPORT);
  expect(entries.map(({ type }) => type)).toEqual(['request', 'response']);
  expect(Object.keys(entries[1].response.data)).toEqual(['http_content_type']);

  const wrapped = await api.call('GET', EXPORT, undefined, {
    headers: { 'x-vault-wrap-ttl': '60' },
  });
  expect([wrapped.status, wrapped.text]).toEqual([400, expect.stringMatching('cannot be wrapped')]);
  expect(await api.call('HEAD', EXPORT)).toMatchObject({ status: 200, text: '' });

  const bao = baoCommand(url, rootToken);
  expect((await bao(['read', '-format=raw', EXPORT, 'format=csv'])).stdout).toMatch(
    /\nentity_\w+,ada,/,
  );
  expect((await bao(['read', '-field=clients', `${COUNTERS}/activity/monthly`])).stdout).toBe('1');
});

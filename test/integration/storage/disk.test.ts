import { rmSync, statfsSync, writeFileSync } from 'node:fs';
import { expect, onTestFinished, test } from 'vitest';
import { http, initialize } from '../../support/http.js';
import { KEYTURN, start, temporaryFolder } from '../../support/process.js';

const LARGE = { x: 'x'.repeat(300_000) };
const FULL = { status: 507, text: expect.stringContaining('disk of the data folder is full') };

/** A server on the embedded store, started by `wrapper`. */
async function serve(wrapper: (folder: string) => string[]) {
  const folder = temporaryFolder();
  const [program, ...args] = wrapper(folder);
  const server = [KEYTURN, 'server', '--listen', '127.0.0.1:0', '--data-dir', folder];
  const child = start(program!, [...args, process.execPath, ...server]);
  onTestFinished(async () => {
    await child.stop('SIGKILL');
    rmSync(folder, { recursive: true });
  });
  const url = await child.until(() => /"url":"([^"]+)"/.exec(child.output())?.[1]);
  const api = http(url, { token: (await initialize(url)).rootToken });
  await api.must('POST', 'sys/mounts/kv', { type: 'kv' });
  const fill = async () => {
    for (let n = 0; ; n++) {
      const answer = await api.call('POST', `kv/${n}`, LARGE);
      if (answer.status !== 204) return answer;
    }
  };
  return { api, fill, disk: `/proc/${child.pid}/root${folder}` };
}

/** The disk exists only in the server's own mount namespace. */
const onSmallDisk = (folder: string) => [
  ...['unshare', '--map-root-user', '--mount', 'sh', '-c'],
  ...['mount -t tmpfs -o size=16m,mode=700 tmpfs "$0" && exec "$@"', folder],
];

test('a disk that fills keeps room for deletes, which make room for writes', async () => {
  const { api, fill } = await serve(onSmallDisk);
  expect(await fill()).toMatchObject(FULL);
  expect(await api.must('GET', 'sys/health')).toMatchObject({ storage: 'nearly_full' });
  for (const name of (await api.must('LIST', 'kv')).data.keys)
    await api.must('DELETE', `kv/${name}`);
  await api.must('POST', 'kv/again', LARGE);
});

test('a disk that something else has filled gives 507, until there is room again', async () => {
  const { api, fill, disk } = await serve(onSmallDisk);
  const { bavail, bsize, blocks } = statfsSync(disk);
  expect(blocks * bsize).toBe(16 * 2 ** 20);
  writeFileSync(`${disk}/other`, Buffer.alloc(bavail * bsize - 100_000));
  expect(await fill()).toMatchObject(FULL);
  await api.must('GET', 'sys/mounts');
  rmSync(`${disk}/other`);
  await api.must('POST', 'kv/again', LARGE);
});

test('a write that is cut short for want of room gives 507', async () => {
  const { api, fill } = await serve(() => ['prlimit', '--fsize=3000000']);
  expect(await fill()).toMatchObject(FULL);
  expect((await api.must('GET', 'kv/0')).data).toEqual(LARGE);
});

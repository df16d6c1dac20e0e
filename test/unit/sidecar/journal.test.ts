import * as fs from 'node:fs';
import { join } from 'node:path';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { applyEdit, JOURNAL, recover } from '../../../sidecar/rewrap/files/journal.js';
import { stillHolds, takeSnapshot } from '../../../sidecar/rewrap/files/snapshot.js';
import { inodeOf } from '../../../sidecar/rewrap/files/volume.js';
import { temporaryFolder } from '../../support/process.js';

/** By inode: how many bytes of its next patch get written before the writer fails. */
const { crashes } = vi.hoisted(() => ({ crashes: new Map<number, number>() }));
vi.mock('node:fs', async (original) => {
  const real = await original<typeof fs>();
  const writeSync = (fd: number, bytes: Buffer, from?: number, length?: number, at?: number) => {
    const { ino } = real.fstatSync(fd);
    const allowed = at === undefined ? undefined : crashes.get(ino);
    if (allowed === undefined) return real.writeSync(fd, bytes, from, length, at);
    crashes.delete(ino);
    real.writeSync(fd, bytes, from, allowed, at);
    throw new Error('crashed');
  };
  return { ...real, writeSync };
});

const { signal } = new AbortController();

async function volume(after: string) {
  const root = fs.realpathSync(temporaryFolder());
  onTestFinished(() => fs.rmSync(root, { recursive: true }));
  const path = join(root, 'file');
  fs.writeFileSync(path, 'head v9:aaaa\n');
  const patch = { offset: 5, before: Buffer.from('v9:aaaa\n'), after: Buffer.from(after) };
  const edit = { root, path, inode: await inodeOf(path), patch };
  return {
    ...{ root, path },
    read: () => fs.readFileSync(path, 'latin1'),
    apply: (isCurrent: (fd: number) => boolean = () => true) => applyEdit(edit, isCurrent, signal),
    crashAfter: (bytes: number) => crashes.set(fs.statSync(path).ino, bytes),
  };
}

describe.each(['v8:bbbb\n', 'v10:bbbb\n'])('a patch to %j', (after) => {
  const appendNow = (path: string) => () => (fs.appendFileSync(path, 'early\n'), true);

  test('keeps what the app appends at the last moment', async () => {
    const { path, apply, read } = await volume(after);
    expect(await apply(appendNow(path))).toBe(true);
    expect(read()).toBe(`head ${after}early\n`);
  });

  test('is finished after a crash halfway', async () => {
    const { root, path, apply, read, crashAfter } = await volume(after);
    crashAfter(5);
    await expect(apply(appendNow(path))).rejects.toThrow('crashed');
    expect(read()).toContain(`${after.slice(0, 5)}aa\n`);
    fs.appendFileSync(path, 'late\n');
    await recover(root, signal, 0);
    expect(read()).toBe(`head ${after}early\nlate\n`);
    expect(fs.readdirSync(root)).toEqual(['file']);
  });

  test('is finished after a crash before its first byte', async () => {
    const { root, path, apply, read, crashAfter } = await volume(after);
    crashAfter(0);
    await expect(apply()).rejects.toThrow('crashed');
    fs.appendFileSync(path, 'late\n');
    await recover(root, signal, 0);
    expect(read()).toBe(`head ${after}late\n`);
  });

  test('is finished in a file that has since been renamed', async () => {
    const { root, path, apply, read, crashAfter } = await volume(after);
    crashAfter(5);
    await expect(apply()).rejects.toThrow('crashed');
    fs.mkdirSync(join(root, 'old'));
    fs.renameSync(path, join(root, 'old/file.1'));
    fs.writeFileSync(path, 'next');
    await recover(root, signal, 0);
    expect(fs.readFileSync(join(root, 'old/file.1'), 'latin1')).toBe(`head ${after}`);
    expect([read(), fs.readdirSync(root)]).toEqual(['next', ['file', 'old']]);
  });

  test('stays in the journal if its file is gone', async () => {
    const { root, path, apply, crashAfter } = await volume(after);
    crashAfter(5);
    await expect(apply()).rejects.toThrow('crashed');
    fs.rmSync(path);
    await expect(recover(root, signal, 0)).rejects.toThrow('then delete the journal');
    expect(fs.readFileSync(join(root, JOURNAL), 'latin1')).toContain(after);
  });

  test('is dropped if the app rewrote the file since', async () => {
    const { root, path, apply, read, crashAfter } = await volume(after);
    crashAfter(5);
    await expect(apply()).rejects.toThrow('crashed');
    fs.writeFileSync(path, 'something else entirely');
    await recover(root, signal, 0);
    expect(read()).toBe('something else entirely');
  });

  test('is dropped if its journal is cut short', async () => {
    const { root, apply, read } = await volume(after);
    let journal = Buffer.alloc(0);
    await apply(() => ((journal = fs.readFileSync(join(root, JOURNAL))), false));
    fs.writeFileSync(join(root, JOURNAL), journal.subarray(0, -3));
    await recover(root, signal, 0);
    expect([read(), fs.readdirSync(root)]).toEqual(['head v9:aaaa\n', ['file']]);
  });

  test('yields to an overwrite, and to a rename', async () => {
    const { root, path, apply, read } = await volume(after);
    const snapshot = (await takeSnapshot(root, path, signal))!;
    fs.writeFileSync(path, 'HEAD v9:aaaa\nmore');
    expect(await apply((fd) => stillHolds(fd, snapshot))).toBe(false);
    expect(read()).toBe('HEAD v9:aaaa\nmore');
    const renameNow = () => {
      fs.writeFileSync(`${path}.new`, 'renamed over');
      fs.renameSync(`${path}.new`, path);
      return true;
    };
    await apply(renameNow);
    expect(read()).toBe('renamed over');
  });
});

/**
 * Changes part of a file in place. Unlike replacing the file, this cannot cut off an app that holds
 * it open to append, or undo an app's own rename or delete. A reader can see half of it.
 *
 * A check and the write that it guards are synchronous, so that nothing comes between them here.
 */
import { fstatSync, ftruncateSync, readSync, writeSync } from 'node:fs';

/** When `after` is longer than `before`, `before` runs to what was the end of the file. */
export interface Patch {
  readonly offset: number;
  readonly before: Buffer;
  readonly after: Buffer;
}

export function readAt(fd: number, offset: number, length: number): Buffer {
  const buffer = Buffer.allocUnsafe(Math.max(length, 0));
  let filled = 0;
  for (let count = 1; count > 0 && filled < buffer.length; filled += count) {
    count = readSync(fd, buffer, filled, buffer.length - filled, offset + filled);
  }
  return buffer.subarray(0, filled);
}

export function writePatch(fd: number, { offset, after }: Patch): void {
  for (let done = 0; done < after.length;) {
    done += writeSync(fd, after, done, after.length - done, offset + done);
  }
}

export function growthOf({ before, after }: Patch): number {
  return after.length - before.length;
}

/**
 * Makes room by appending NULs. An append takes its turn among the app's own, so from then on the
 * app writes beyond all that the patch will touch.
 */
export function reserve(appendFd: number, patch: Patch): void {
  const { size } = fstatSync(appendFd);
  const written = writeSync(appendFd, Buffer.alloc(growthOf(patch)));
  if (written === growthOf(patch)) return;
  if (fstatSync(appendFd).size === size + written) ftruncateSync(appendFd, size);
  throw new Error('the volume is full');
}

/**
 * The patch, extended over whatever the app appended ahead of the room. Undefined when there is no
 * room. A text file has no NULs of its own.
 */
export function upToRoom(fd: number, patch: Patch): Patch | undefined {
  const end = patch.offset + patch.before.length;
  const tail = readAt(fd, end, fstatSync(fd).size - end);
  const room = tail.indexOf(Buffer.alloc(growthOf(patch)));
  if (room <= 0) return room === 0 ? patch : undefined;
  const extend = (part: Buffer): Buffer => Buffer.concat([part, tail.subarray(0, room)]);
  return { offset: patch.offset, before: extend(patch.before), after: extend(patch.after) };
}

/** What became of a patch whose writer died. `other` means that the app has since rewritten it. */
export function stateOf(fd: number, patch: Patch): 'before' | 'torn' | 'after' | 'other' {
  const { offset, before, after } = patch;
  const current = readAt(fd, offset, after.length);
  if (current.equals(after)) return 'after';
  if (current.subarray(0, before.length).equals(before)) return 'before';
  const isMixture = current.every((byte, at) => byte === after[at] || byte === (before[at] ?? 0));
  return isMixture && current.length === after.length ? 'torn' : 'other';
}

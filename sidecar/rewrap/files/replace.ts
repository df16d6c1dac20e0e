/**
 * Renames a new file over the old one, so that a reader sees all of one or all of the other.
 * No rename is conditional: the last check and the rename are synchronous, to keep the gap short.
 */
import { constants, fstatSync, lstatSync, realpathSync, renameSync, type Stats } from 'node:fs';
import { open, rm } from 'node:fs/promises';
import { dirname, join } from 'node:path';
import { DRAFT, type Edit, exclusively, syncFolder } from './journal.js';
import { type Snapshot, stillHolds } from './snapshot.js';
import { openWithin } from './volume.js';

const CHUNK_BYTES = 2 ** 20;

/** False, with the file untouched, when it has changed in any way since the snapshot. */
export function replaceFile(
  { root, path, text }: Pick<Edit, 'root' | 'path'> & { readonly text: string },
  snapshot: Snapshot,
  signal: AbortSignal,
): Promise<boolean> {
  return exclusively(root, signal, async () => {
    const old = await openWithin(root, path, constants.O_RDONLY);
    try {
      const info = await old.stat();
      if (info.nlink > 1) throw new Error('it has hard links, which need writeMode: InPlace');
      const draft = join(root, DRAFT);
      await writeDraft(draft, text, info);

      if (!stillHolds(old.fd, snapshot) || realpathSync(path) !== path) return false;
      if (fstatSync(old.fd).size !== snapshot.text.length) return false;
      if (String(lstatSync(path, { bigint: true }).ino) !== snapshot.inode) return false;
      renameSync(draft, path);
      await syncFolder(dirname(path));
      return true;
    } finally {
      await old.close();
    }
  });
}

async function writeDraft(path: string, text: string, like: Stats): Promise<void> {
  await rm(path, { force: true });
  const draft = await open(path, 'wx', 0o600);
  try {
    for (let at = 0; at < text.length; at += CHUNK_BYTES) {
      await draft.writeFile(text.slice(at, at + CHUNK_BYTES), 'latin1');
    }
    await draft.chown(like.uid, like.gid).catch((cause: unknown) => {
      throw new Error("the sidecar's user cannot keep its owner; use writeMode: InPlace", {
        cause,
      });
    });
    await draft.chmod(like.mode & 0o7777);
    await draft.sync();
  } finally {
    await draft.close();
  }
}

import { writeFile } from 'node:fs/promises';
import { messageOf, UsageError } from '../../common/errors.js';
import { newIdentity } from '../../operator/engine/backup/encryption.js';

/** Gives the public key. Never replaces a file, which may be all that opens older backups. */
export async function writeIdentity(file: string): Promise<string> {
  const { identity, recipient } = await newIdentity();
  const text = `# public key: ${recipient}\n${identity}\n`;
  await writeFile(file, text, { flag: 'wx', mode: 0o600, flush: true }).catch((error: unknown) => {
    throw new UsageError(`cannot write the identity: ${messageOf(error)}`);
  });
  return recipient;
}

import { readFile, stat, writeFile } from 'node:fs/promises';
import { messageOf, UsageError } from '../../../common/errors.js';
import { newIdentity } from '../../../operator/engine/core/backup/encryption.js';

/** Gives the public key. Never replaces a file, which may be all that opens older backups. */
export async function writeIdentity(file: string): Promise<string> {
  const { identity, recipient } = await newIdentity();
  const text = `# public key: ${recipient}\n${identity}\n`;
  await writeFile(file, text, { flag: 'wx', mode: 0o600, flush: true }).catch(
    async (error: unknown) => {
      if ((error as NodeJS.ErrnoException).code === 'EEXIST') {
        const hint = (await namesPublicKey(file))
          ? 'Its public key is in its "# public key:" comment.'
          : 'Choose another name.';
        throw new UsageError(`${file} already exists, and was left as it is. ${hint}`);
      }
      throw new UsageError(`cannot write the identity: ${messageOf(error)}`);
    },
  );
  return recipient;
}

async function namesPublicKey(file: string): Promise<boolean> {
  try {
    return (await stat(file)).isFile() && /^# public key: age1/m.test(await readFile(file, 'utf8'));
  } catch {
    return false;
  }
}

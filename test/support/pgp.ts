import { rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { generateKey } from 'openpgp';
import { onTestFinished } from 'vitest';
import { run, temporaryFolder } from './process.js';

/** A public key in base64, for a test that decrypts nothing. */
export async function publicKey(): Promise<string> {
  const made = await generateKey({ userIDs: { name: 'keeper' }, format: 'binary' });
  return Buffer.from(made.publicKey).toString('base64');
}

/** Someone with the real `gpg` and a key of their own, until the test ends. */
export async function startKeeper(algorithm: 'future-default' | 'rsa2048' = 'future-default') {
  const home = temporaryFolder();
  onTestFinished(async () => {
    await run('gpgconf', ['--homedir', home, '--kill', 'gpg-agent']);
    rmSync(home, { recursive: true, force: true });
  });
  const gpg = async (...args: string[]) => {
    const { code, stdout, stderr } = await run('gpg', [
      '--homedir',
      home,
      '--batch',
      ...args,
    ]).catch((cause) => {
      throw new Error('gpg is not installed. Run: test/support/tools/install gpg', { cause });
    });
    if (code !== 0) throw new Error(`gpg failed: ${stderr}`);
    return stdout;
  };
  const usage = algorithm === 'rsa2048' ? 'encr' : 'default';
  await gpg('--passphrase', '', '--quick-generate-key', 'keeper', algorithm, usage, 'never');
  const keyFile = join(home, 'public.gpg');
  await gpg('--output', keyFile, '--export');
  return {
    keyFile,
    decrypt(base64: string) {
      const file = join(home, 'message.gpg');
      writeFileSync(file, Buffer.from(base64, 'base64'));
      return gpg('--decrypt', file);
    },
  };
}

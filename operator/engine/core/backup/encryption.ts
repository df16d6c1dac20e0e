/**
 * A backup is an age file (age-encryption.org/v1). That hides the names of records, which the
 * barrier does not, and whatever takes backups holds only public keys.
 */
import { ReadableStream } from 'node:stream/web';
import { Decrypter, Encrypter, generateX25519Identity, identityToRecipient } from 'age-encryption';
import { codeOf, messageOf, UsageError } from '../../../../common/errors.js';
import { BackupError, damagedBackup } from './format.js';

type Bytes = AsyncIterable<Uint8Array>;

export const AGE_MAGIC = 'age-encryption.org/v1\n';

export async function newIdentity(): Promise<{ identity: string; recipient: string }> {
  const identity = await generateX25519Identity();
  return { identity, recipient: await identityToRecipient(identity) };
}

/** No message quotes a key: it may be a private one, given by mistake. */
export function encrypterFor(recipients: readonly string[]): (plain: Bytes) => Promise<Bytes> {
  const encrypter = new Encrypter();
  recipients.forEach((recipient, index) => {
    try {
      encrypter.addRecipient(recipient);
    } catch {
      throw new UsageError(`recipient ${index + 1} is not an age public key, such as age1...`);
    }
  });
  return (plain) => encrypter.encrypt(ReadableStream.from(plain));
}

/** Takes the text of an identity file: keys on lines of their own, and comments after `#`. */
export function decrypterFor(identities: string): (sealed: Bytes) => Bytes {
  const decrypter = new Decrypter();
  const lines = identities.split('\n').map((line) => line.replace(/#.*/, '').trim());
  if (!lines.some(Boolean)) throw new UsageError('the identity file holds no key');
  lines.forEach((line, index) => {
    try {
      if (line !== '') decrypter.addIdentity(line);
    } catch {
      throw new UsageError(
        `line ${index + 1} of the identity file is not an age private key (AGE-SECRET-KEY-1...)`,
      );
    }
  });
  return async function* (sealed) {
    try {
      yield* await decrypter.decrypt(ReadableStream.from(sealed));
    } catch (error) {
      if (codeOf(error)) throw new UsageError(`cannot read the backup: ${messageOf(error)}`);
      if (!messageOf(error).includes('no identity matched')) throw damagedBackup(messageOf(error));
      throw new BackupError('the backup was not made for this identity, or its header is damaged');
    }
  };
}

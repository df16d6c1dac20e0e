/** Encrypts shares and tokens to their keepers. The library is large, so it is loaded on first use. */
import { messageOf } from '../../../../common/errors.js';
import { badRequest } from '../../sdk/errors.js';
import { base64ToHex } from './shares.js';

export interface PgpKey {
  readonly fingerprint: string;
  /** The public key, in base64. */
  readonly key: string;
}

/** Takes base64 or ASCII armour. It is tried out, so that it cannot fail after a secret is made. */
export async function readPgpKey(text: string, name: string): Promise<PgpKey> {
  const { readKeys } = await import('openpgp');
  try {
    const [key, another] = await (text.includes('-----BEGIN PGP')
      ? readKeys({ armoredKeys: text })
      : readKeys({ binaryKeys: Buffer.from(text, 'base64') }));
    if (!key || another) throw new Error('expected exactly one key');
    if (key.isPrivate()) throw new Error('it is a private key');
    const found = {
      fingerprint: key.getFingerprint(),
      key: Buffer.from(key.write()).toString('base64'),
    };
    await encrypt(found, '');
    return found;
  } catch (error) {
    throw badRequest(`${name} is not a usable PGP public key: ${messageOf(error)}`);
  }
}

/** None, or one for each share. */
export function readPgpKeys(
  texts: readonly string[],
  shares: number,
  name: string,
): Promise<PgpKey[]> {
  if (texts.length > 0 && texts.length !== shares) {
    throw badRequest(
      'invalid seal configuration: count mismatch between number of provided PGP keys and number of shares',
    );
  }
  return Promise.all(texts.map((text, index) => readPgpKey(text, `${name}[${index}]`)));
}

/** Gives a binary PGP message, in base64. */
export function encryptTo(key: PgpKey, secret: string): Promise<string> {
  // It may have expired since it was read.
  return encrypt(key, secret).catch((error: unknown) => {
    throw badRequest(`cannot encrypt to the PGP key ${key.fingerprint}: ${messageOf(error)}`);
  });
}

/** Both are lists in base64. A keeper who decrypts theirs gets the share in hex. */
export function forKeepers(shares: readonly string[], keys: readonly PgpKey[]): Promise<string[]> {
  return Promise.all(
    shares.map(async (share, index) => {
      const key = keys[index];
      return key ? encryptTo(key, base64ToHex(share)) : share;
    }),
  );
}

async function encrypt({ key }: PgpKey, secret: string): Promise<string> {
  const pgp = await import('openpgp');
  const message: unknown = await pgp.encrypt({
    message: await pgp.createMessage({ binary: Buffer.from(secret) }),
    encryptionKeys: (await pgp.readKey({ binaryKey: Buffer.from(key, 'base64') })).toPublic(),
    format: 'binary',
  });
  return Buffer.from(message as Uint8Array).toString('base64');
}

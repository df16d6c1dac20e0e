import { isUtf8 } from 'node:buffer';
import { createPublicKey, type KeyObject } from 'node:crypto';
import { readFile } from 'node:fs/promises';
import { decodeText } from '../../../common/decode.js';
import { blame, orUndefined, UsageError } from '../../../common/errors.js';
import { encryptValue } from '../../../crds/encrypted-value.js';
import { namespaceName } from '../../../crds/fields.js';

/** Encrypted, it must still fit in a Kubernetes object. */
const MAX_BYTES = 512 * 1024;
const MIN_MODULUS_BITS = 2048;

export interface EncryptOptions {
  readonly namespace: string;
  readonly publicKey: string;
  readonly keepNewline?: boolean;
}

export async function encryptInput(options: EncryptOptions): Promise<string> {
  if (!namespaceName.safeParse(options.namespace).success) {
    throw new UsageError('--namespace: expected the name of a Kubernetes namespace, such as shop');
  }
  const key = await readPublicKey(options.publicKey);
  const input = await readInput();
  // `echo` ends a password with a line break that is no part of it. A certificate keeps its own.
  const value = options.keepNewline ? input : input.replace(/^([^\n]*?)\r?\n$/, '$1');
  if (value === '') throw new UsageError('standard input is empty: there is nothing to encrypt');
  return encryptValue(key, options.namespace, Buffer.from(value));
}

async function readPublicKey(file: string): Promise<KeyObject> {
  const bytes = await readFile(file).catch(blame('cannot read the public key'));
  const key = orUndefined(() => createPublicKey(decodeText(bytes)));
  const bits = key?.asymmetricKeyDetails?.modulusLength ?? 0;
  if (key?.asymmetricKeyType === 'rsa' && bits >= MIN_MODULUS_BITS) return key;
  throw new UsageError(
    `${file} does not hold an RSA public key in PEM; save a SecretStore's status.publicKey in it`,
  );
}

async function readInput(): Promise<string> {
  if (process.stdin.isTTY) process.stderr.write('Type the value, then Enter and Ctrl-D.\n');
  let bytes = Buffer.alloc(0);
  for await (const chunk of process.stdin as AsyncIterable<Buffer>) {
    bytes = Buffer.concat([bytes, chunk]);
    if (bytes.length > MAX_BYTES) throw new UsageError('the value is larger than 512 KiB');
  }
  if (!isUtf8(bytes)) {
    throw new UsageError('the value is not UTF-8 text; encode it first, for example in base64');
  }
  return bytes.toString();
}

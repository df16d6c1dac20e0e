import {
  createPrivateKey,
  createPublicKey,
  generateKeyPairSync,
  privateDecrypt,
} from 'node:crypto';
import { readFileSync } from 'node:fs';
import { compactDecrypt, CompactEncrypt } from 'jose';
import { expect, test } from 'vitest';
import { encryptValue, keyIdOf, parseEncryptedValue } from '../../../crds/encrypted-value.js';

const { publicKey, privateKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });
const PREFIX = 'keyturn:v1:';

function open(text: string, key = privateKey) {
  const value = parseEncryptedValue(text)!;
  const contentKey = privateDecrypt({ key, oaepHash: 'sha256' }, value.wrappedKey);
  return value.open(contentKey)?.toString();
}

test('another implementation of JWE opens our values', async () => {
  const text = await encryptValue(publicKey, 'shop', Buffer.from('grüß'));
  const { plaintext, protectedHeader } = await compactDecrypt(
    text.slice(PREFIX.length),
    privateKey,
  );
  expect(Buffer.from(plaintext).toString()).toBe('grüß');
  expect(protectedHeader).toEqual({
    alg: 'RSA-OAEP-256',
    enc: 'A256GCM',
    kid: keyIdOf(publicKey),
    namespace: 'shop',
  });
});

test('we open its values, also when YAML has folded them', async () => {
  const jwe = await new CompactEncrypt(Buffer.from('grüß'))
    .setProtectedHeader({ alg: 'RSA-OAEP-256', enc: 'A256GCM', kid: 'k', namespace: 'shop' })
    .encrypt(publicKey);
  expect(open(`${PREFIX}${jwe.replace(/.{60}/g, '$&\n ')}\n`)).toBe('grüß');
});

test('a value that the first release encrypted opens', () => {
  const file = new URL('../../fixtures/encrypted-value-1.json', import.meta.url);
  const { privateKey: pem, value } = JSON.parse(readFileSync(file, 'utf8'));
  const keyId = keyIdOf(createPublicKey(pem));
  expect(parseEncryptedValue(value)).toMatchObject({ keyId, namespace: 'shop' });
  expect(open(value, createPrivateKey(pem))).toBe('grüß');
});

test('a value with another namespace in its header, or a shortened tag, does not open', async () => {
  const text = await encryptValue(publicKey, 'shop', Buffer.from('secret'));
  const [header, ...rest] = text.slice(PREFIX.length).split('.');
  const moved = Buffer.from(header, 'base64url').toString().replace('shop', 'blog');
  expect(
    open(PREFIX + [Buffer.from(moved).toString('base64url'), ...rest].join('.')),
  ).toBeUndefined();
  expect(open(text.slice(0, -6))).toBeUndefined();
});

test.each([
  '',
  'hunter2',
  'keyturn:v2:a.b.c.d.e',
  'keyturn:v1:a.b.c.d.e',
  'keyturn:v1:e30.b.c.d.e',
])('%j is not a value', (text) => expect(parseEncryptedValue(text)).toBeUndefined());

import {
  constants,
  createHash,
  createPublicKey,
  generateKeyPairSync,
  publicDecrypt,
  sign,
} from 'node:crypto';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  unwrapKwp,
  wrapKwp,
} from '../../../operator/engine/backends/secrets/transit/crypto/key-wrap.js';
import {
  digestInfo,
  encodePss,
  matchesPss,
} from '../../../operator/engine/backends/secrets/transit/crypto/rsa-encoding.js';
import { decodeBase64 } from '../../../operator/engine/sdk/base64.js';
import { hashNamed } from '../../../operator/engine/sdk/hashes.js';
import { HASHES } from '../../support/transit.js';

const hex = (...parts: string[]) => Buffer.from(parts.join(''), 'hex');

function withEachByteChanged(bytes: Buffer): Buffer[] {
  return [...bytes.keys()].flatMap((at) =>
    [0x01, 0x80].map((bit) => Buffer.from(bytes.map((byte, i) => (i === at ? byte ^ bit : byte)))),
  );
}

describe('AES-KWP, with the examples of RFC 5649', () => {
  const key = hex('5840df6e29b02af1ab493b705bf16ea1ae8338f4dcc176a8');

  test.each([
    [
      'c37b7e6492584340bed12207808941155068f738',
      '138bdeaa9b8fa7fc61f97742e72248ee5ae6ae5360d1ae6a5f54f373fa543b6a',
    ],
    ['466f7250617369', 'afbeb0f07dfbf5419200f2ccb50bb24f'],
  ])('wraps %s, and unwraps nothing that was changed', (secret, wrapped) => {
    expect(wrapKwp(key, hex(secret))).toEqual(hex(wrapped));
    expect(unwrapKwp(key, hex(wrapped))).toEqual(hex(secret));
    const cut = [0, 1, 8, 15].map((length) => hex(wrapped).subarray(0, length));
    for (const damaged of [...withEachByteChanged(hex(wrapped)), ...cut]) {
      expect(unwrapKwp(key, damaged)).toBeUndefined();
    }
  });
});

describe("PSS, with examples 1.1 and 1.2 of RSA Laboratories' vectors for PKCS #1 v2.1", () => {
  const sha1 = hashNamed('sha1')!;
  const key = createPublicKey({
    format: 'der',
    type: 'spki',
    encoding: 'base64',
    key:
      'MIGfMA0GCSqGSIb3DQEBAQUAA4GNADCBiQKBgQClbkoOcBAXWJpRh9x+qEHRVvLsDjatUqRN/rHmH3rZkdjFEFb/' +
      '7bFitMDyg6EqiKOU3/Umq3KRy7MHzqv84LHf1c2VCAltWyuLbfXWce9jd8CSHLI8Jwpw4lmOb/idGfEFrMLT8Ms1' +
      '8pKA4Thrb2TE7yLh4fINDOjP+yJJvZohNwIDAQAB',
  });

  test.each([
    {
      message: hex(
        'cdc87da223d786df3b45e0bbbc721326d1ee2af806cc315475cc6f0d9c66e1b62371d45ce2392e1ac92844c3',
        '10102f156a0d8d52c1f4c40ba3aa65095786cb769757a6563ba958fed0bcc984e8b517a3d5f515b23b8a41e7',
        '4aa867693f90dfb061a6e86dfaaee64472c00e5f20945729cbebe77f06ce78e08f4098fba41f9d6193c0317e',
        '8b60d4b6084acb42d29e3808a3bc372d85e331170fcbf7cc72d0b71c296648b3a4d10f416295d0807aa625ca',
        'b2744fd9ea8fd223c42537029828bd16be02546f130fd2e33b936d2676e08aed1b73318b750a0167d0',
      ),
      salt: 'dee959c7e06411361420ff80185ed57f3e6776af',
      signature: hex(
        '9074308fb598e9701b2294388e52f971faac2b60a5145af185df5287b5ed2887e57ce7fd44dc8634e407c8e0',
        'e4360bc226f3ec227f9d9e54638e8d31f5051215df6ebb9c2f9579aa77598a38f914b5b9c1bd83c4e2f9f382',
        'a0d0aa3542ffee65984a601bc69eb28deb27dca12c82c2d4c3f66cd500f1ff2b994d8a4e30cbb33c',
      ),
    },
    {
      message: hex(
        '851384cdfe819c22ed6c4ccb30daeb5cf059bc8e1166b7e3530c4c233e2b5f8f71a1cca582d43ecc72b1bca1',
        '6dfc7013226b9e',
      ),
      salt: 'ef2869fa40c346cb183dab3d7bffc98fd56df42d',
      signature: hex(
        '3ef7f46e831bf92b32274142a585ffcefbdca7b32ae90d10fb0f0c729984f04ef29a9df0780775ce43739b97',
        '838390db0a5505e63de927028d9d29b219ca2c4517832558a55d694a6d25b9dab66003c4cccd907802193be5',
        '170d26147d37b93590241be51c25055f47ef62752cfbe21418fafe98c22c4d4d47724fdb5669e843',
      ),
    },
  ])('encodes with the salt $salt, and matches nothing else', ({ message, salt, signature }) => {
    const digest = createHash('sha1').update(message).digest();
    const encoded = publicDecrypt({ key, padding: constants.RSA_NO_PADDING }, signature);
    expect(encodePss(sha1, digest, hex(salt), 128)).toEqual(encoded);
    expect(matchesPss(sha1, digest, encoded, undefined)).toBe(true);
    expect(matchesPss(sha1, digest, encoded, 20)).toBe(true);
    expect(matchesPss(sha1, digest, encoded, 19)).toBe(false);
    for (const damaged of withEachByteChanged(encoded)) {
      expect(matchesPss(sha1, digest, damaged, undefined)).toBe(false);
    }
  });
});

describe('DigestInfo', () => {
  const { privateKey, publicKey } = generateKeyPairSync('rsa', { modulusLength: 2048 });

  test.each([
    ['sha1', '3021300906052b0e03021a05000414'],
    ['sha2-256', '3031300d060960864801650304020105000420'],
    ['sha2-512', '3051300d060960864801650304020305000440'],
  ])('for %s starts as RFC 8017 lists it', (name, prefix) => {
    const hash = hashNamed(name)!;
    const digest = Buffer.alloc(hash.bytes, 7);
    expect(digestInfo(hash, digest)).toEqual(Buffer.concat([hex(prefix), digest]));
  });

  test.each(HASHES)('for %s is what OpenSSL signs', (name) => {
    const hash = hashNamed(name)!;
    const signed = publicDecrypt(publicKey, sign(hash.name, Buffer.from('abc'), privateKey));
    expect(digestInfo(hash, createHash(hash.name).update('abc').digest())).toEqual(signed);
  });
});

describe('base64', () => {
  const seeded = { seed: 1, numRuns: 2000 };

  test('gives any bytes back, however the lines are broken', () => {
    const property = fc.property(
      fc.uint8Array(),
      fc.integer({ min: 1, max: 9 }),
      (bytes, width) => {
        const text = Buffer.from(bytes).toString('base64');
        const broken = text.replace(new RegExp(`.{${width}}`, 'g'), '$&\r\n');
        expect(decodeBase64(broken)).toEqual(Buffer.from(bytes));
      },
    );
    fc.assert(property, seeded);
  });

  test('accepts exactly the padded form of RFC 4648', () => {
    const grammar = /^([A-Za-z\d+/]{4})*([A-Za-z\d+/]{2}==|[A-Za-z\d+/]{3}=)?$/;
    const texts = fc.string({ unit: fc.constantFrom(...'AAAQz9+/==\n-_ é'), maxLength: 9 });
    const property = fc.property(texts, (text) => {
      if (grammar.test(text.replaceAll('\n', ''))) expect(() => decodeBase64(text)).not.toThrow();
      else expect(() => decodeBase64(text)).toThrow(/^illegal base64 data at input byte \d$/);
    });
    fc.assert(property, seeded);
  });
});

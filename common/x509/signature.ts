/** Signs and verifies the envelope that certificates, requests and revocation lists share. */
import { constants, type KeyObject, randomBytes, sign, verify } from 'node:crypto';
import { promisify } from 'node:util';
import { badRequest } from '../api/error.js';
import { bitString, element, explicit, integer, Item, oid, sequence, TAG } from './der.js';
import { type KeyType, kindOf } from './keys.js';

export interface Algorithm {
  /** As Vault names it in `revocation_signature_algorithm`. */
  readonly name: string;
  readonly keyType: KeyType;
  /** Of the SHA hash. Zero for Ed25519. */
  readonly bits: number;
  readonly isPss: boolean;
  readonly id: string;
  readonly encoded: Buffer;
}

const NULL = element(TAG.null);
const PKCS1 = '1.2.840.113549.1.1';
const PSS = `${PKCS1}.10`;

export const HASHES = new Map([
  ['1.3.14.3.2.26', 1],
  ['2.16.840.1.101.3.4.2.1', 256],
  ['2.16.840.1.101.3.4.2.2', 384],
  ['2.16.840.1.101.3.4.2.3', 512],
]);

function plain(name: string, keyType: KeyType, bits: number, id: string): Algorithm {
  const encoded = keyType === 'rsa' ? sequence(oid(id), NULL) : sequence(oid(id));
  return { name, keyType, bits, isPss: false, id, encoded };
}

function pss([hashId, bits]: [string, number]): Algorithm {
  const hash = sequence(oid(hashId), NULL);
  const mask = sequence(oid(`${PKCS1}.8`), hash);
  const parameters = sequence(explicit(0, hash), explicit(1, mask), explicit(2, integer(bits / 8)));
  const encoded = sequence(oid(PSS), parameters);
  return { name: `SHA${bits}WithRSAPSS`, keyType: 'rsa', bits, isPss: true, id: PSS, encoded };
}

const SIGNING = [
  plain('SHA256WithRSA', 'rsa', 256, `${PKCS1}.11`),
  plain('SHA384WithRSA', 'rsa', 384, `${PKCS1}.12`),
  plain('SHA512WithRSA', 'rsa', 512, `${PKCS1}.13`),
  ...[...HASHES].slice(1).map(pss),
  plain('ECDSAWithSHA256', 'ec', 256, '1.2.840.10045.4.3.2'),
  plain('ECDSAWithSHA384', 'ec', 384, '1.2.840.10045.4.3.3'),
  plain('ECDSAWithSHA512', 'ec', 512, '1.2.840.10045.4.3.4'),
  plain('Ed25519', 'ed25519', 0, '1.3.101.112'),
];

/** Old roots and old clients' requests have these. Nothing is signed with them. */
const LEGACY = [
  plain('SHA1WithRSA', 'rsa', 1, `${PKCS1}.5`),
  plain('ECDSAWithSHA1', 'ec', 1, '1.2.840.10045.4.1'),
];

export interface SignatureChoice {
  readonly signature_bits: number;
  readonly use_pss: boolean;
}

export const DEFAULT_SIGNATURE: SignatureChoice = { signature_bits: 0, use_pss: false };

export function checkSignatureBits(bits: number): void {
  if (![0, 256, 384, 512].includes(bits)) {
    throw badRequest(`unsupported hash signature algorithm: ${bits}`);
  }
}

/** Only RSA has a choice. A curve has the hash of its size. */
export function algorithmFor(key: KeyObject, choice = DEFAULT_SIGNATURE): Algorithm {
  const { type, bits: size } = kindOf(key);
  const ofCurve = Math.min(Math.max(size, 256), 512);
  const bits = { rsa: choice.signature_bits || 256, ec: ofCurve, ed25519: 0 }[type];
  const isPss = type === 'rsa' && choice.use_pss;
  const found = SIGNING.find((a) => a.keyType === type && a.bits === bits && a.isPss === isPss);
  if (!found) throw badRequest(`unsupported hash signature algorithm: ${bits}`);
  return found;
}

export function algorithmNamed(name: string): Algorithm | undefined {
  const wanted = name.toLowerCase().replace(/^pure/, '');
  return SIGNING.find((algorithm) => algorithm.name.toLowerCase() === wanted);
}

export interface Signer {
  readonly key: KeyObject;
  readonly algorithm: Algorithm;
  /** Decides when each signature is made. By default, at once. */
  readonly schedule?: (sign: () => Promise<Buffer>) => Promise<Buffer>;
}

const signInPool = promisify(sign);
const verifyInPool = promisify(verify);
const hashOf = ({ bits }: Algorithm): string | null => (bits ? `sha${bits}` : null);
const paddingOf = ({ isPss }: Algorithm): number | undefined =>
  isPss ? constants.RSA_PKCS1_PSS_PADDING : undefined;

export async function signed(content: Buffer, signer: Signer): Promise<Buffer> {
  const { key, algorithm, schedule } = signer;
  const options = { key, padding: paddingOf(algorithm), saltLength: algorithm.bits / 8 };
  const make = (): Promise<Buffer> => signInPool(hashOf(algorithm), content, options);
  const signature = await (schedule ? schedule(make) : make());
  return sequence(content, algorithm.encoded, bitString(signature));
}

export interface Signed {
  readonly content: Buffer;
  /** Undefined for one that is not supported. */
  readonly algorithm: Algorithm | undefined;
  readonly signature: Buffer;
}

export function readSigned(whole: Item): Signed {
  if (whole.of(TAG.sequence).parts.length !== 3) throw new Error('malformed');
  const identifier = whole.at(1);
  const id = identifier.at(0).oid;
  const pssHash = id === PSS ? identifier.at(1).tagged(TAG.explicit)?.at(0).at(0).oid : undefined;
  const algorithm = [...SIGNING, ...LEGACY].find(
    (known) => known.id === id && (!known.isPss || known.bits === HASHES.get(pssHash ?? '')),
  );
  const signature = whole.at(2).of(TAG.bits).content.subarray(1);
  return { content: whole.at(0).bytes, algorithm, signature };
}

export async function isSignedWith(thing: Signed, key: KeyObject): Promise<boolean> {
  const { content, algorithm, signature } = thing;
  if (!algorithm || algorithm.keyType !== key.asymmetricKeyType) return false;
  const options = { key, padding: paddingOf(algorithm) };
  return verifyInPool(hashOf(algorithm), content, options, signature).catch(() => false);
}

/** By a signature, since a key file states its public half, and no parser checks that it is true. */
export async function isPrivateKeyOf(key: KeyObject, publicKey: KeyObject): Promise<boolean> {
  const signer = { key, algorithm: algorithmFor(key) };
  const probe = await signed(sequence(element(TAG.octets, randomBytes(32))), signer).catch(
    () => undefined,
  );
  return probe !== undefined && isSignedWith(readSigned(Item.read(probe)), publicKey);
}

/** Sign, HMAC, and verify either. */
import { createHmac, timingSafeEqual } from 'node:crypto';
import type { JsonObject } from '../../../../../../common/json.js';
import { decodeBase64, decodeInput } from '../../../../sdk/base64.js';
import type { RequestContext } from '../../../../sdk/context.js';
import { withRsa } from '../../../../sdk/costly.js';
import { badRequest } from '../../../../sdk/errors.js';
import { field, type Input } from '../../../../sdk/fields.js';
import { DEFAULT_HASH, type Hash, hashFields, hashNamed } from '../../../../sdk/hashes.js';
import { route } from '../../../../sdk/route.js';
import { batchField, batchItems, runBatch, textIn } from '../batch.js';
import { hmacKeyOf } from '../crypto/material.js';
import type { SignatureOptions } from '../crypto/signer.js';
import { decodeContext, parseVersioned, versioned } from '../encoding.js';
import { canSign, KEY_TYPES } from '../key-types.js';
import { requireKey, versionOf } from '../keyring.js';
import type { Key, Material } from '../records.js';
import { versionToRead } from '../refusals.js';
import { versionToProduce } from '../rules.js';
import { type Message, sign, verify } from '../signature.js';
import { noteUse } from '../usage.js';
import { contextField, keyVersionField } from './fields.js';

const signatureFields = {
  ...hashFields,
  hash_algorithm: field.string('The hash. This outranks algorithm.', ''),
  context: contextField,
  prehashed: field.boolean('The input is already a digest.', false),
  signature_algorithm: field.string('For RSA: pss, the default, or pkcs1v15.', ''),
  salt_length: field.string('For PSS: auto, hash, or a number of bytes.', 'auto'),
  marshaling_algorithm: field.string('asn1, or jws for the form and alphabet of JWS.', 'asn1'),
  batch_input: batchField,
};

type SignatureInput = Input<typeof signatureFields>;

/** Undefined for `none`. */
function hashOf(...choices: string[]): Hash | undefined {
  const name = choices.find((choice) => choice !== '') ?? DEFAULT_HASH;
  const hash = hashNamed(name);
  if (!hash && name !== 'none') throw badRequest(`invalid hash algorithm "${name}"`);
  return hash;
}

function hmacHashOf(...choices: string[]): Hash {
  const hash = hashOf(...choices);
  if (!hash) throw badRequest('algorithm cannot be none');
  return hash;
}

function saltLengthOf(text: string): SignatureOptions['saltLength'] {
  const word = text.toLowerCase();
  if (word === 'auto' || word === 'hash') return word;
  if (!/^[+-]?\d+$/.test(word)) {
    throw badRequest(`salt length neither 'auto', 'hash', nor an int: ${text}`);
  }
  const bytes = Number(word);
  if (bytes < -1) throw badRequest(`salt length is invalid: ${bytes}`);
  // Go's constants for the two words.
  if (bytes === 0) return 'auto';
  return bytes === -1 ? 'hash' : bytes;
}

function optionsOf(key: Key, input: SignatureInput): SignatureOptions {
  const { prehashed, marshaling_algorithm: marshaling } = input;
  const hash = hashOf(input.urlalgorithm, input.hash_algorithm, input.algorithm);
  const algorithm = input.signature_algorithm || 'pss';
  if (marshaling !== 'asn1' && marshaling !== 'jws') {
    throw badRequest(`invalid marshaling type "${marshaling}"`);
  }
  if (!hash && key.type !== 'ed25519' && !(prehashed && algorithm === 'pkcs1v15')) {
    throw badRequest(
      'hash_algorithm=none requires both prehashed=true and signature_algorithm=pkcs1v15',
    );
  }
  return { hash, prehashed, algorithm, marshaling, saltLength: saltLengthOf(input.salt_length) };
}

/** Outside a batch, an absent input is an empty one. */
function withInput(item: JsonObject, absent = 'missing input'): JsonObject {
  if (item.input === undefined) throw badRequest(absent);
  return item;
}

function messageIn(item: JsonObject): Message {
  return {
    input: decodeInput(textIn(item, 'input')),
    context: decodeContext(textIn(item, 'context')),
  };
}

function hmacOf(material: Material, hash: Hash, item: JsonObject): Buffer {
  const input = decodeInput(textIn(item, 'input'));
  return createHmac(hash.name, hmacKeyOf(material)).update(input).digest();
}

const signRoute = route({
  pattern: ['sign/{name}', 'sign/{name}/{urlalgorithm}'],
  summary: 'Sign data.',
  fields: { ...signatureFields, key_version: keyVersionField },
  handlers: {
    async write(context, input) {
      const { storage, data } = context;
      const items = input.batch_input && batchItems(input.batch_input);
      const key = await requireKey(storage, input.name, 'signing key not found');
      if (!canSign(key.type)) throw badRequest(`key type ${key.type} does not support signing`);
      const options = optionsOf(key, input);
      const work = async (item: JsonObject): Promise<JsonObject> => {
        const message = messageIn(item);
        const number = versionToProduce(key, input.key_version, 'signing');
        const version = await versionOf(storage, key, number);
        const make = (): ReturnType<typeof sign> => sign(key, version, message, options);
        const signed = await (KEY_TYPES[key.type].family === 'rsa'
          ? withRsa(context, make)
          : make());
        await noteUse(context, key, number);
        return {
          signature: versioned(number, signed.signature),
          key_version: number,
          [items ? 'publickey' : 'public_key']: signed.publicKey,
        };
      };
      if (!items) return { data: await work(data) };
      const results = await runBatch(items, { key_version: 0 }, (item) => work(withInput(item)));
      return { data: { batch_results: results } };
    },
  },
});

const hmacRoute = route({
  pattern: ['hmac/{name}', 'hmac/{name}/{urlalgorithm}'],
  summary: 'Compute an HMAC, with a key of any type.',
  fields: { ...hashFields, key_version: keyVersionField, batch_input: batchField },
  handlers: {
    async write(context, input) {
      const { storage, data } = context;
      const items = input.batch_input && batchItems(input.batch_input);
      const key = await requireKey(storage, input.name, 'encryption key not found');
      const number = input.key_version || key.latestVersion;
      if (number < Math.max(key.minEncryptionVersion, key.minDecryptionVersion)) {
        throw badRequest('cannot generate HMAC: version is too old (disallowed by policy)');
      }
      if (number > key.latestVersion) {
        throw badRequest(`key version does not exist; latest key version is ${key.latestVersion}`);
      }
      const hash = hmacHashOf(input.urlalgorithm, input.algorithm);
      const version = await versionOf(storage, key, number);
      await noteUse(context, key, number);
      const work = (item: JsonObject): JsonObject => {
        const hmac = hmacOf(version, hash, withInput(item, 'missing input for HMAC'));
        return { hmac: versioned(number, hmac.toString('base64')) };
      };
      return { data: items ? { batch_results: await runBatch(items, {}, work) } : work(data) };
    },
  },
});

/** Checks what `body` states against one version. */
type Check = (version: Material, item: JsonObject, body: string) => boolean | Promise<boolean>;

function hmacCheck(input: SignatureInput): Check {
  const hash = hmacHashOf(input.urlalgorithm, input.hash_algorithm, input.algorithm);
  return (version, item, body) => {
    const describe = (fault: string): string =>
      `unable to decode verification HMAC as base64: ${fault}`;
    const [expected, given] = [hmacOf(version, hash, item), decodeBase64(body, describe)];
    return given.length === expected.length && timingSafeEqual(given, expected);
  };
}

function signatureCheck(key: Key, input: SignatureInput): Check {
  if (!canSign(key.type)) throw badRequest(`key type ${key.type} does not support verification`);
  const options = optionsOf(key, input);
  return (version, item, signature) =>
    verify(key, version, { ...messageIn(item), signature }, options);
}

/** Which of the two all the items carry. */
function proofIn(items: readonly JsonObject[], inBatch: boolean): 'signature' | 'hmac' {
  const proofs = items.map((item) =>
    (['signature', 'hmac'] as const).find((name) => (item[name] ?? null) !== null),
  );
  const proof = proofs.find((found) => found !== undefined);
  if (!proof) {
    throw badRequest(
      inBatch
        ? "no batch_input elements have 'signature' or 'hmac'"
        : "neither a 'signature' nor an 'hmac' were given to verify",
    );
  }
  if (proofs.some((found) => found && found !== proof)) {
    throw badRequest("elements of batch_input must all provide 'signature' or all provide 'hmac'");
  }
  if (proofs.includes(undefined)) {
    throw badRequest(`some elements of batch_input are missing '${proof}'`);
  }
  return proof;
}

async function verifier(
  context: RequestContext,
  input: SignatureInput & { readonly name: string },
  proof: 'signature' | 'hmac',
): Promise<(item: JsonObject) => Promise<JsonObject>> {
  const isHmac = proof === 'hmac';
  const absent = `${isHmac ? 'encryption' : 'signature verification'} key not found`;
  const key = await requireKey(context.storage, input.name, absent);
  const check = isHmac ? hmacCheck(input) : signatureCheck(key, input);
  const what = isHmac ? 'HMAC' : 'signature';
  return async (item) => {
    const { version, body } = parseVersioned(textIn(item, proof), what);
    const isAuthentic = async (material: Material): Promise<boolean> => check(material, item, body);
    const valid = await isAuthentic(
      await versionToRead(context, key, { number: version, what, isAuthentic }),
    );
    if (valid) await noteUse(context, key, version);
    return { valid };
  };
}

const verifyRoute = route({
  pattern: ['verify/{name}', 'verify/{name}/{urlalgorithm}'],
  summary: 'Check a signature or an HMAC.',
  fields: {
    ...signatureFields,
    signature: field.string('What sign gave.'),
    hmac: field.string('What hmac gave.'),
  },
  handlers: {
    async write(context, input) {
      const items = input.batch_input && batchItems(input.batch_input);
      const proof = proofIn(items ?? [context.data], items !== undefined);
      const work = await verifier(context, input, proof);
      if (!items) return { data: await work(context.data) };
      const results = await runBatch(items, { valid: false }, (item) => work(withInput(item)));
      return { data: { batch_results: results } };
    },
  },
});

export const signingRoutes = [signRoute, verifyRoute, hmacRoute];

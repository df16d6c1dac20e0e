import { type Api, type CallOptions, near, type Rule, sameLength } from './harness/scenario.js';

const VERSIONED = /^(vault:v\d+):[\w+/=-]+$/;

const sameVersionAndLength: Rule = (ours, theirs) =>
  VERSIONED.test(ours) &&
  ours.split(':')[1] === theirs?.split(':')[1] &&
  ours.length === theirs.length;

/** What comes of keys that each server made for itself. */
export const OWN_KEYS = {
  varies: {
    'data.keys.*': near(120),
    'data.keys.*.public_key': sameLength,
    'data.public_key': sameLength,
    'data.ciphertext': sameVersionAndLength,
    'data.hmac': sameVersionAndLength,
    'data.signature': VERSIONED,
    'data.batch_results.*.ciphertext': sameVersionAndLength,
    'data.batch_results.*.hmac': sameVersionAndLength,
    'data.batch_results.*.signature': VERSIONED,
    'data.batch_results.*.publickey': sameLength,
  },
} satisfies CallOptions;

/** For a scenario in which some answer describes a key. */
export const DESCRIBES_KEYS = {
  ...OWN_KEYS,
  differs: { 'transit-soft-delete': ['data.soft_deleted'] },
} satisfies CallOptions;

const badInput = { status: (ours: number, theirs: number) => ours === 400 && theirs === 500 };

/** OpenBao answers 500, with the same words inside a list. */
export const BAD_INPUT: CallOptions = {
  differs: {
    'transit-bad-input': { ...badInput, 'errors.0': (ours, theirs) => theirs.includes(ours) },
  },
};

/** Both refuse with 400. Keyturn's message must match. */
export function reworded(message: RegExp): CallOptions {
  return { differs: { 'transit-wording': { 'errors.0': (ours) => message.test(ours) } } };
}

/** OpenBao answers 500, in other words. */
export function badInputReworded(message: RegExp): CallOptions {
  return { differs: { 'transit-bad-input': badInput, ...reworded(message).differs } };
}

/** Makes a key of this many versions. */
export async function makeKey(api: Api, path: string, settings = {}, versions = 1): Promise<void> {
  await api.setUp(path, settings);
  for (let version = 1; version < versions; version++) await api.setUp(`${path}/rotate`);
}

export function settingsFor(type: string): object {
  return type === 'hmac' ? { type, key_size: 48 } : { type };
}

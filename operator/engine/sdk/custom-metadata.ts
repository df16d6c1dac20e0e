/** The labels that callers put on a secret, within Vault's limits. */
import type { JsonObject } from '../../../common/json.js';
import { badRequest, listedError } from './errors.js';
import { toText } from './fields.js';

const MAX_KEYS = 64;
const MAX_KEY_BYTES = 128;
const MAX_VALUE_BYTES = 512;
const UNPRINTABLE = /[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/u;
const FAILED = 'custom_metadata validation failed:';

/** An error quotes the key, which can be as long as the body. */
const shown = (key: string): string => key.slice(0, 2 * MAX_KEY_BYTES);

function refusal(problems: readonly string[]): Error {
  return listedError(400, ...problems.map((problem) => `${FAILED} ${problem}`));
}

function problemsOf([key, value]: readonly [string, string]): string[] {
  const name = JSON.stringify(shown(key));
  const keyBytes = Buffer.byteLength(key);
  const valueBytes = Buffer.byteLength(value);
  return [
    (keyBytes === 0 || keyBytes > MAX_KEY_BYTES) &&
      `length of key ${name} is ${keyBytes} but must be 0 < len(key) <= ${MAX_KEY_BYTES}`,
    (valueBytes === 0 || valueBytes > MAX_VALUE_BYTES) &&
      `length of value for key ${name} is ${valueBytes} but must be 0 < len(value) <= ${MAX_VALUE_BYTES}`,
    UNPRINTABLE.test(key) && `key ${name} (${shown(key)}) contains unprintable characters`,
    UNPRINTABLE.test(value) && `value for key ${name} contains unprintable characters`,
  ].filter((problem) => problem !== false);
}

export function toCustomMetadata(given: JsonObject): Record<string, string> {
  const count = Object.keys(given).length;
  if (count > MAX_KEYS) {
    throw refusal([`payload must contain at most ${MAX_KEYS} keys, provided ${count}`]);
  }
  const entries = Object.entries(given).map(([key, value]): [string, string] => {
    try {
      return [key, toText(value ?? '')];
    } catch {
      throw badRequest(`${FAILED} value for key ${JSON.stringify(shown(key))} is not a string`);
    }
  });
  const problems = entries.flatMap(problemsOf);
  if (problems.length > 0) throw refusal(problems);
  return Object.fromEntries(entries);
}

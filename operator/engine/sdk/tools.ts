/** Hashes and random bytes. They need no key, and `sys/tools/` serves them too. */
import { createHash, randomBytes } from 'node:crypto';
import { decodeInput } from './base64.js';
import { badRequest } from './errors.js';
import { field } from './fields.js';
import { DEFAULT_HASH, hashFields, hashNamed } from './hashes.js';
import { type Route, route } from './route.js';

const MAX_RANDOM_BYTES = 128 * 1024;
const SOURCES = ['platform', 'seal', 'all'];

function encodingOf(format: string, quoted: string): 'hex' | 'base64' {
  if (format === 'hex' || format === 'base64') return format;
  throw badRequest(`unsupported encoding format ${quoted}; must be "hex" or "base64"`);
}

function hashRoute(prefix: string): Route {
  return route({
    pattern: [`${prefix}hash`, `${prefix}hash/{urlalgorithm}`],
    summary: 'Hash data.',
    fields: { ...hashFields, format: field.string('hex or base64.', 'hex') },
    handlers: {
      write(_context, { input, algorithm, urlalgorithm, format }) {
        // Vault's transit wants an input, and its tools take none as empty.
        if (input === undefined && prefix === '') throw badRequest('input missing');
        const data = decodeInput(input ?? '');
        const encoding = encodingOf(format, format);
        const name = urlalgorithm || algorithm || DEFAULT_HASH;
        const hash = name === 'sha1' ? undefined : hashNamed(name);
        if (!hash) throw badRequest(`unsupported algorithm ${name}`);
        return { data: { sum: createHash(hash.name).update(data).digest(encoding) } };
      },
    },
  });
}

function randomRoute(prefix: string): Route {
  return route({
    pattern: [`${prefix}random`, `${prefix}random/{source}`, `${prefix}random/{source}/{urlbytes}`],
    summary: 'Make random bytes. The path may give the source, the count, or both.',
    fields: {
      bytes: field.integer(`How many, up to ${MAX_RANDOM_BYTES}.`, 32),
      urlbytes: field.string('The count, when it is in the path.'),
      source: field.string("platform, seal or all. Each means the system's source.", 'platform'),
      format: field.string('base64 or hex.', 'base64'),
    },
    handlers: {
      write(context, input) {
        const sourceIsCount = input.urlbytes === undefined && !SOURCES.includes(input.source);
        const source = sourceIsCount ? 'platform' : input.source;
        const count = (sourceIsCount ? input.source : input.urlbytes) ?? String(input.bytes);
        if (!/^-?\d+$/.test(count)) {
          throw badRequest(`error parsing url-set byte count: "${count}" is not a number`);
        }
        const bytes = Number(count);
        if (bytes < 1) throw badRequest("'bytes' cannot be less than 1");
        if (bytes > MAX_RANDOM_BYTES) {
          throw badRequest(`'bytes' should be less than ${MAX_RANDOM_BYTES}`);
        }
        const encoding = encodingOf(input.format, `"${input.format}"`);
        if (!SOURCES.includes(source)) {
          throw badRequest(
            `unsupported entropy source "${source}"; must be "platform" or "seal", or "all"`,
          );
        }
        if (source === 'seal') {
          context.warn('no seal/entropy augmentation available, using platform entropy source');
        }
        return { data: { random_bytes: randomBytes(bytes).toString(encoding) } };
      },
    },
  });
}

export function keylessRoutes(prefix: '' | 'tools/'): Route[] {
  return [hashRoute(prefix), randomRoute(prefix)];
}

/**
 * Rewraps the plain items of a large batch on other threads: Node spends several microseconds on
 * each cipher that it sets up. Threads refuse nothing. An item that is in any way unusual gets no
 * result here, and goes the ordinary way, which does it or words its error.
 */
import type { KeyObject } from 'node:crypto';
import { availableParallelism } from 'node:os';
import type { JsonObject } from '../../../../../common/json.js';
import type { RequestContext } from '../../../sdk/context.js';
import { inTurn } from '../../../sdk/costly.js';
import { FairQueue } from '../../../sdk/fair-queue.js';
import { WorkerPool } from '../../../sdk/worker-pool.js';
import type { Encrypted } from './cipher.js';
import { NONCE, TAG } from './crypto/aead.js';
import { secretKeyOf } from './crypto/material.js';
import { versioned } from './encoding.js';
import { KEY_TYPES } from './key-types.js';
import { versionOf } from './keyring.js';
import type { Key } from './records.js';
import { checkReadable, versionToProduce } from './rules.js';

/** Fewer are done sooner than they are handed over. */
const LEAST_ITEMS = 64;
const ITEMS_PER_JOB = 250;
const THREADS = Math.min(availableParallelism(), 4);
/** Enough that a thread stays busy while the event loop is. */
const JOBS_PER_THREAD = 20;

interface Job {
  readonly cipher: string;
  readonly from: KeyObject;
  readonly to: KeyObject;
  /** Sealed messages, in base64. */
  readonly bodies: readonly string[];
}

/** As `open` and then `seal` of crypto/aead.ts. No plaintext leaves the thread. */
const WORK = `({ cipher, from, to, bodies }) => {
  const options = { authTagLength: ${TAG} };
  const nonces = crypto.randomBytes(${NONCE} * bodies.length);
  return bodies.map((body, index) => {
    const sealed = Buffer.from(body, 'base64');
    if (sealed.length < ${NONCE + TAG} || sealed.toString('base64') !== body) return undefined;
    const opening = crypto.createDecipheriv(cipher, from, sealed.subarray(0, ${NONCE}), options);
    opening.setAuthTag(sealed.subarray(-${TAG}));
    const plaintext = opening.update(sealed.subarray(${NONCE}, -${TAG}));
    try {
      opening.final();
    } catch {
      return undefined;
    }
    const nonce = nonces.subarray(index * ${NONCE}, (index + 1) * ${NONCE});
    const sealing = crypto.createCipheriv(cipher, to, nonce, options);
    const parts = [nonce, sealing.update(plaintext), sealing.final(), sealing.getAuthTag()];
    return Buffer.concat(parts).toString('base64');
  });
}`;

const threads = new WorkerPool<Job, (string | undefined)[]>(WORK, THREADS);
const queue = new FairQueue(THREADS * JOBS_PER_THREAD, Infinity, 'rewraps wait');

const PLAIN_FIELDS = new Set(['ciphertext', 'key_version', 'reference']);
const LABEL = /^vault:v([1-9]\d{0,8}):/;

/** The results, each at the index of its item. */
export async function rewrapInBulk(
  context: RequestContext,
  key: Key,
  items: readonly JsonObject[],
): Promise<readonly (Encrypted | undefined)[]> {
  const { storage } = context;
  const type = KEY_TYPES[key.type];
  if (items.length < LEAST_ITEMS || type.family !== 'aead' || key.kdf) return [];

  const jobs: (Job & { readonly indexes: readonly number[]; readonly target: number })[] = [];
  for (const { number, asked, indexes, bodies } of plainItems(items)) {
    const target = targetOf(key, number, asked);
    if (target === undefined) continue;
    const from = secretKeyOf(await versionOf(storage, key, number));
    const to = secretKeyOf(await versionOf(storage, key, target));
    for (let at = 0; at < bodies.length; at += ITEMS_PER_JOB) {
      const part = <T>(all: T[]): T[] => all.slice(at, at + ITEMS_PER_JOB);
      jobs.push({
        cipher: type.cipher,
        from,
        to,
        bodies: part(bodies),
        indexes: part(indexes),
        target,
      });
    }
  }

  const results = Array<Encrypted | undefined>(items.length);
  await Promise.all(
    jobs.map(async ({ indexes, target, ...job }) => {
      const bodies = await inTurn(queue, context, () => threads.run(job));
      indexes.forEach((index, at) => {
        const body = bodies[at];
        if (body) results[index] = { ciphertext: versioned(target, body), key_version: target };
      });
    }),
  );
  return results;
}

interface Group {
  /** The version of its ciphertexts, and the `key_version` that its items ask for. */
  readonly number: number;
  readonly asked: number;
  readonly indexes: number[];
  readonly bodies: string[];
}

/** Those that have no context, nor anything else to heed. */
function plainItems(items: readonly JsonObject[]): Iterable<Group> {
  const groups = new Map<string, Group>();
  items.forEach((item, index) => {
    for (const name in item) if (!PLAIN_FIELDS.has(name) && item[name] !== undefined) return;
    const label = typeof item.ciphertext === 'string' && LABEL.exec(item.ciphertext);
    const { key_version: asked = 0 } = item;
    if (!label || typeof asked !== 'number' || !Number.isInteger(asked)) return;
    const id = label[0] + String(asked);
    let group = groups.get(id);
    if (!group)
      groups.set(id, (group = { number: Number(label[1]), asked, indexes: [], bodies: [] }));
    group.indexes.push(index);
    group.bodies.push(label.input.slice(label[0].length));
  });
  return groups.values();
}

/** The version to rewrap to. Undefined when the key does not plainly allow one of the two. */
function targetOf(key: Key, number: number, asked: number): number | undefined {
  try {
    checkReadable(key, number, 'ciphertext');
    return versionToProduce(key, asked, 'encryption');
  } catch {
    return undefined;
  }
}

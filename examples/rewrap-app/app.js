// An app that keeps encrypted notes in a store of its own, here a JSON file, and lets its sidecar
// rewrap them. Usage: VAULT_ADDR=<the sidecar's address> node app.js FILE
import { createHash, timingSafeEqual } from 'node:crypto';
import { existsSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { json } from 'node:stream/consumers';

const { VAULT_ADDR = 'http://127.0.0.1:8200', PORT = '8300' } = process.env;
const file = process.argv[2] ?? 'notes.json';

/** Ciphertexts by id. */
const notes = new Map(existsSync(file) ? JSON.parse(readFileSync(file, 'utf8')) : await seed());

// These three calls are the whole protocol.
const calls = {
  '/keyturn/rewrap/list'({ cursor, limit }) {
    // The cursor is the last id given. Unlike an offset, it skips nothing when a note is deleted.
    const later = [...notes.keys()].filter((id) => cursor === null || id > cursor);
    const ids = later.sort().slice(0, limit);
    if (ids.length === 0) return { items: [], done: true };
    return { items: ids.map(itemOf), cursor: ids.at(-1) };
  },

  '/keyturn/rewrap/read'({ ids }) {
    return { items: ids.filter((id) => notes.has(id)).map(itemOf) };
  },

  '/keyturn/rewrap/replace'({ items }) {
    // Nothing may come between the comparison and the write. In a database, they are one statement.
    for (const item of items) {
      if (notes.get(item.id) === item.old) notes.set(item.id, item.new);
    }
    save();
    return {};
  },
};

function itemOf(id) {
  return { id, value: notes.get(id) };
}

function save() {
  writeFileSync(`${file}.new`, JSON.stringify([...notes]), { flush: true });
  renameSync(`${file}.new`, file);
}

async function answer(request) {
  const { token } = (await callSidecar('secret/data/rewrap')).data;
  if (!isSame(request.headers.authorization ?? '', `Bearer ${token}`)) return { status: 401 };
  if (request.method !== 'POST' || !Object.hasOwn(calls, request.url)) return { status: 404 };
  const body = await json(request);
  if (body.protocol !== 1) return { status: 400 };
  return { status: 200, body: JSON.stringify({ protocol: 1, ...calls[request.url](body) }) };
}

function isSame(a, b) {
  const digest = (text) => createHash('sha256').update(text).digest();
  return timingSafeEqual(digest(a), digest(b));
}

async function callSidecar(path, body) {
  const options = body && { method: 'POST', body: JSON.stringify(body) };
  const response = await fetch(`${VAULT_ADDR}/v1/${path}`, options);
  const { data, errors } = await response.json();
  if (!response.ok) throw new Error(`${path}: ${errors}`);
  return data;
}

async function seed() {
  const batch_input = Array.from({ length: 1200 }, (_, at) => ({ plaintext: btoa(`note ${at}`) }));
  const { batch_results } = await callSidecar('transit/encrypt/notes', { batch_input });
  return batch_results.map(({ ciphertext }, at) => [`note-${at}`, ciphertext]);
}

save();
createServer(async (request, response) => {
  const { status, body } = await answer(request).catch((error) => {
    console.error(error.message);
    return { status: 503 };
  });
  response.writeHead(status, { 'content-type': 'application/json' }).end(body);
}).listen(Number(PORT), '127.0.0.1', () => console.log(`Serving ${notes.size} notes from ${file}`));

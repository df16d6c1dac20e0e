/** The lines of a log, as bytes. What a copy through another system adds to them is taken off. */
import { createReadStream } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';

type Chunks = AsyncIterable<Buffer>;

/** No entry is this long, so the file is not a log, and must not fill the memory. */
const MAX_LINE_BYTES = 500 * 2 ** 20;
const NEWLINE = 0x0a;
const RETURN = 0x0d;
const UTF8_MARK = Buffer.from('\ufeff');

export async function* linesOf(file: string): AsyncGenerator<Buffer> {
  let pieces: Buffer[] = [];
  let held = 0;
  const endLine = (last: Buffer): Buffer => {
    let line = pieces.length === 0 ? last : Buffer.concat([...pieces, last]);
    pieces = [];
    held = 0;
    if (UTF8_MARK.equals(line.subarray(0, UTF8_MARK.length)))
      line = line.subarray(UTF8_MARK.length);
    while (line.at(-1) === RETURN) line = line.subarray(0, -1);
    return line;
  };
  for await (const chunk of decoded(file === '-' ? process.stdin : createReadStream(file))) {
    let start = 0;
    for (let end; (end = chunk.indexOf(NEWLINE, start)) >= 0; start = end + 1) {
      yield endLine(chunk.subarray(start, end));
    }
    if (start < chunk.length) pieces.push(chunk.subarray(start));
    held += chunk.length - start;
    if (held > MAX_LINE_BYTES) throw new Error('a line is too long to be an audit entry');
  }
  if (held > 0) yield endLine(Buffer.alloc(0));
}

/** Goes by the first two bytes: gzip, or the mark of UTF-16, in which PowerShell saves output. */
async function* decoded(source: Chunks): AsyncGenerator<Buffer> {
  const iterator = source[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < 2) {
    const next = await iterator.next();
    if (next.done) break;
    start = Buffer.concat([start, next.value]);
  }
  const chunks = (async function* (): Chunks {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  })();

  const mark = start.toString('hex', 0, 2);
  if (mark === '1f8b') {
    // A failure reaches the reader through the last stream.
    yield* decoded(pipeline(Readable.from(chunks), createGunzip(), () => undefined));
  } else if (mark === 'fffe' || mark === 'feff') {
    const decoder = new TextDecoder(mark === 'fffe' ? 'utf-16le' : 'utf-16be');
    for await (const chunk of chunks) yield Buffer.from(decoder.decode(chunk, { stream: true }));
    yield Buffer.from(decoder.decode());
  } else {
    yield* chunks;
  }
}

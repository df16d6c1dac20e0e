import { isUtf8 } from 'node:buffer';

export class EncodingError extends Error {
  constructor(
    message: string,
    readonly line?: number,
  ) {
    super(`${message}; save the file as UTF-8`);
  }
}

/** Gives text with LF line ends and no byte-order mark. It never guesses at a code page. */
export function decodeText(bytes: Buffer): string {
  return (
    decode(bytes)
      .replace(/\r\n?/g, '\n')
      // Files that were joined have a mark at the start of each.
      .replace(/^\uFEFF+/gm, '')
  );
}

function decode(bytes: Buffer): string {
  const start = bytes.subarray(0, 4).toString('hex');
  if (/^(fffe0000|0000|..000000)/.test(start)) throw new EncodingError('UTF-32 is not supported');
  // Without a mark, YAML tells UTF-16 by the zero byte of a first character that is ASCII.
  const order = /^(fffe|..00)/.test(start) ? 'le' : /^(feff|00)/.test(start) ? 'be' : undefined;
  if (order) {
    try {
      return new TextDecoder(`utf-16${order}`, { fatal: true }).decode(bytes);
    } catch {
      throw new EncodingError('this looks like UTF-16, but is not valid');
    }
  }
  if (isUtf8(bytes)) return bytes.toString();
  const lines = bytes.toString('latin1').split(/\r\n?|\n/);
  const bad = lines.findIndex((line) => !isUtf8(Buffer.from(line, 'latin1')));
  throw new EncodingError('this line is not valid UTF-8', bad + 1);
}

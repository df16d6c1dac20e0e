/** Forms that spend several bytes on each character: UTF-16, UTF-32, and lists of numbers. */
import { type Layer, readOnly } from './layer.js';
import { matchFrom, TextBuilder } from './text.js';

const WIDE_FORMS = [
  { form: 'UTF-16', width: 2, likely: /(?:[ -~]\0){16}/g },
  { form: 'UTF-32', width: 4, likely: /(?:[ -~]\0\0\0){16}/g },
];
const WIDE_START = /^(?:\xff\xfe|\xfe\xff|\0\0\xfe\xff|(?:\0?\0?\0?[\t-~](?=\0)){4})/;

const SEPARATOR = String.raw`[\s,:;-]{1,32}(?:0x)?`;
const LISTS = [10, 16].map((radix) => {
  const listOf = (text: string): string =>
    Array.from(text, (char) => `0?${char.charCodeAt(0).toString(radix)}`).join(SEPARATOR);
  return {
    radix,
    opening: new RegExp(`${listOf('vault:v')}|${listOf('\x1f\x8b\x08')}`, 'gi'),
    item: new RegExp(`(${radix === 10 ? '\\d{1,3}' : '[\\da-f]{2}'})(?:${SEPARATOR})?`, 'iy'),
  };
});

/** Whether its NULs are those of UTF-16 or UTF-32. */
export function isWideText(text: string): boolean {
  return text.length % 2 === 0 && WIDE_START.test(text) && !text.includes('\0\0\0\0');
}

/** Each stretch of ASCII. From its first character to its last, both byte orders look alike. */
export function* wideLayers(text: string, isOpenEnded: boolean): Generator<Layer> {
  if (!text.includes('\0')) return;
  for (const { form, width, likely } of WIDE_FORMS) {
    const zeros = '\0'.repeat(width - 1);
    for (let end = 0, match; (match = matchFrom(likely, text, end));) {
      const start = match.index;
      let at = start;
      while (isAscii(text.charCodeAt(at)) && text.startsWith(zeros, at + 1)) at += width;
      // In big-endian order a character's zeros come before it.
      if (start % width !== 0 && isAscii(text.charCodeAt(at))) at += width;
      const narrow = Buffer.alloc((at - start) / width);
      narrow.forEach((_, index) => (narrow[index] = text.charCodeAt(start + index * width)));
      end = at - width + 1;
      yield {
        form,
        start,
        end,
        text: narrow.toString('latin1'),
        isOpenEnded: isOpenEnded && at >= text.length - width,
        encode: (next) => widen(next, width),
      };
    }
  }
}

/** Such as the JSON of a Node Buffer. Each list is read from the first thing that it can hide. */
export function* listLayers(text: string, from: number): Generator<Layer> {
  for (const { radix, opening, item } of LISTS) {
    for (let end = from, match; (match = matchFrom(opening, text, end));) {
      const bytes = new TextBuilder();
      end = match.index;
      for (let number; (number = matchFrom(item, text, end)); end += number[0].length) {
        bytes.add(String.fromCharCode(parseInt(number[1] ?? '', radix) & 0xff));
      }
      const encode = readOnly('Keyturn does not write that format');
      yield { form: 'a list of bytes', start: match.index, end, text: bytes.take(), encode };
      end = Math.max(end, match.index + 1);
    }
  }
}

function isAscii(code: number): boolean {
  return (code >= 0x20 && code < 0x7f) || (code >= 0x09 && code <= 0x0d);
}

function widen(text: string, width: number): string {
  const wide = Buffer.alloc((text.length - 1) * width + 1);
  for (let at = 0; at < text.length; at++) wide[at * width] = text.charCodeAt(at);
  return wide.toString('latin1');
}

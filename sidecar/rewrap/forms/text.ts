/** Work on texts of up to 16 MiB. Each character stands for one byte, as in Latin-1. */

const PARTS_PER_CHUNK = 2048;
const CHUNK_LENGTH = 64 * 1024;

/** Joins as it goes, since a list of a million small strings takes many times their size. */
export class TextBuilder {
  private readonly chunks: string[] = [];
  private parts: string[] = [];

  add(part: string): void {
    if (part === '' || this.parts.push(part) < PARTS_PER_CHUNK) return;
    this.chunks.push(this.parts.join(''));
    this.parts = [];
  }

  /** Empties the builder. `+` puts off the copy until the text is read, when less else is alive. */
  take(): string {
    return [...this.chunks.splice(0), ...this.parts.splice(0)].reduce(
      (all, part) => all + part,
      '',
    );
  }
}

/** The match of a sticky pattern at `at`, or the first match of a global one from there on. */
export function matchFrom(pattern: RegExp, text: string, at: number): RegExpExecArray | null {
  pattern.lastIndex = at;
  return pattern.exec(text);
}

/** Where the match of a sticky pattern ends. It is `at` if there is none. */
export function skip(pattern: RegExp, text: string, at: number): number {
  pattern.lastIndex = at;
  return pattern.test(text) ? pattern.lastIndex : at;
}

/** As `String.replace` with a global pattern, which would list every match first. */
export function replaceEach(
  text: string,
  pattern: RegExp,
  replace: (match: string) => string,
): string {
  const result = new TextBuilder();
  let copied = 0;
  for (let match; (match = matchFrom(pattern, text, copied));) {
    result.add(text.slice(copied, match.index));
    result.add(replace(match[0]));
    copied = match.index + match[0].length;
  }
  if (copied === 0) return text;
  result.add(text.slice(copied));
  return result.take();
}

/** Builds a long text from short ones, so that no step on the way makes a large copy. */
export function inChunks(
  start: number,
  end: number,
  make: (from: number, to: number) => string,
): string {
  let result = '';
  for (let at = start; at < end; at += CHUNK_LENGTH)
    result += make(at, Math.min(at + CHUNK_LENGTH, end));
  return result;
}

export const toBytes = (text: string): Buffer => Buffer.from(text, 'latin1');

export const isAsciiText = (text: string): boolean => !/[^\t-\r -~]/.test(text);

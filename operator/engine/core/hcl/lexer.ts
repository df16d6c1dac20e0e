/** Splits HCL or JSON into lexemes, in time linear in its length. */

export class HclError extends Error {
  constructor(line: number, cause: string) {
    super(`line ${line}: ${cause}`);
  }
}

type Mark = '{' | '}' | '[' | ']' | '=' | ':' | ',';

export interface Lexeme {
  readonly kind: Mark | 'word' | 'string' | 'number' | 'end';
  /** Of a string, its value. */
  readonly text: string;
  readonly line: number;
}

interface Scanned {
  /** Absent for space and comments. */
  readonly kind?: Lexeme['kind'];
  readonly text: string;
  readonly end: number;
}

const SIMPLE: readonly [RegExp, Lexeme['kind'] | undefined][] = [
  [/\s+|(?:#|\/\/)[^\n]*/y, undefined],
  [/0[xX][\da-fA-F]+|-?\d+(?:\.\d+)?(?:[eE][+-]?\d+)?/y, 'number'],
  [/[\p{L}_][\p{L}\d_.-]*/uy, 'word'],
];

const ESCAPE =
  /\\(?:u([\da-fA-F]{4})|U(00(?:0[\da-fA-F]|10)[\da-fA-F]{4})|x([0-7][\da-fA-F])|(.))/gs;
const ESCAPED = new Map(
  Object.entries({ a: '\x07', b: '\b', f: '\f', n: '\n', r: '\r', t: '\t', v: '\v' }),
);

/** After the text it yields `end` for ever. */
export function* lex(source: string): Generator<Lexeme, never> {
  let line = 1;
  for (let at = 0; at < source.length;) {
    const { kind, text, end } = scan(source, at, line);
    if (kind) yield { kind, text, line };
    for (; at < end; at++) if (source[at] === '\n') line++;
  }
  while (true) yield { kind: 'end', text: '', line };
}

function scan(source: string, at: number, line: number): Scanned {
  const char = source.charAt(at);
  if ('{}[]=:,'.includes(char)) return { kind: char as Mark, text: char, end: at + 1 };
  if (char === '"') return quoted(source, at, line);
  if (source.startsWith('<<', at)) return heredoc(source, at, line);
  if (source.startsWith('/*', at)) {
    const close = source.indexOf('*/', at + 2);
    if (close < 0) throw new HclError(line, 'the comment is never closed');
    return { text: '', end: close + 2 };
  }
  for (const [expression, kind] of SIMPLE) {
    expression.lastIndex = at;
    const text = expression.exec(source)?.[0];
    if (text) return { kind, text, end: at + text.length };
  }
  const hint = `'‘’“”`.includes(char) ? ' (text goes in straight double quotes)' : '';
  throw new HclError(line, `unexpected character ${JSON.stringify(char)}${hint}`);
}

function quoted(source: string, start: number, line: number): Scanned {
  let at = start + 1;
  for (; source[at] !== '"'; at += source[at] === '\\' ? 2 : 1) {
    if (at >= source.length || source[at] === '\n') {
      throw new HclError(line, 'the string is never closed');
    }
  }
  const unescape = (_all: string, ...groups: (string | undefined)[]): string => {
    const [short, long, byte, char = ''] = groups;
    const hex = short ?? long ?? byte;
    if (hex) return String.fromCodePoint(parseInt(hex, 16));
    const plain = '"\\/'.includes(char) ? char : ESCAPED.get(char);
    if (plain === undefined) throw new HclError(line, 'unknown escape: write a backslash as \\\\');
    return plain;
  };
  return {
    kind: 'string',
    text: source.slice(start + 1, at).replace(ESCAPE, unescape),
    end: at + 1,
  };
}

function heredoc(source: string, start: number, line: number): Scanned {
  const opening = /<<(-?)(\w+)\r?\n/y;
  opening.lastIndex = start;
  const [, indented, marker] = opening.exec(source) ?? [];
  if (!marker) throw new HclError(line, 'expected a marker and a new line after "<<"');
  const rows: string[] = [];
  for (let at = opening.lastIndex; at < source.length;) {
    const newline = source.indexOf('\n', at);
    const end = newline < 0 ? source.length : newline;
    const row = source.slice(at, end).replace(/\r$/, '');
    if (row.trim() === marker) {
      const indent = indented ? row.slice(0, row.indexOf(marker)) : '';
      const margin = rows.every((each) => each.startsWith(indent)) ? indent.length : 0;
      return { kind: 'string', text: rows.map((each) => `${each.slice(margin)}\n`).join(''), end };
    }
    rows.push(row);
    at = end + 1;
  }
  throw new HclError(line, 'the heredoc is never closed');
}

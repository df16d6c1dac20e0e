/** Splits a template into text and the tokens of its actions. Trimming and comments end here. */
import { TemplateError } from './limits.js';

const PATTERNS = {
  close: /[ \t\r\n]-\}\}[ \t\r\n]*|\}\}/y,
  // One blank is left for a trim marker that follows.
  space: /(?:[ \t\r\n](?!-\}\}))+/y,
  string: /"(?:[^"\\\n]|\\[^\n])*"|`[^`]*`/y,
  character: /'(?:[^'\\\n]|\\[^\n])*'/y,
  number: /(?:[+-]|(?=\.?\d))(?:0[xX](?:[pP][+-]|[\w.])*|(?:[eE][+-]|[\w.])*)/y,
  field: /\.[\p{L}\p{Nd}_]+/uy,
  variable: /\$[\p{L}\p{Nd}_]*/uy,
  word: /[\p{L}\p{Nd}_]+/uy,
  sign: /:=|[=|(),.]/y,
};
const NAMES: readonly string[] = ['field', 'variable', 'word'];
const AFTER_NAME = /[ \t\r\n.,|:()]|\}\}|$/y;
const OPEN = /\{\{(-[ \t\r\n])?/g;

export interface Token {
  readonly kind: keyof typeof PATTERNS | 'text' | 'open' | 'end';
  readonly text: string;
  /** The offset in the source. */
  readonly at: number;
}

export function errorAt(source: string, at: number, problem: string): TemplateError {
  return new TemplateError(`line ${source.slice(0, at).split('\n').length}: ${problem}`, true);
}

export function tokenize(source: string): Token[] {
  const tokens: Token[] = [];
  for (let at = 0; at < source.length;) {
    OPEN.lastIndex = at;
    const open = OPEN.exec(source);
    let end = open?.index ?? source.length;
    while (open?.[1] && end > at && ' \t\r\n'.includes(source.charAt(end - 1))) end--;
    if (end > at) tokens.push({ kind: 'text', text: source.slice(at, end), at });
    if (!open) break;
    at = open.index + open[0].length;
    at = source.startsWith('/*', at) ? skipComment(source, at) : readAction(source, at, tokens);
  }
  return tokens;
}

function matchAt(pattern: RegExp, source: string, at: number): string | undefined {
  pattern.lastIndex = at;
  return pattern.exec(source)?.[0];
}

function skipComment(source: string, at: number): number {
  const end = source.indexOf('*/', at + 2);
  const close = end < 0 ? undefined : matchAt(PATTERNS.close, source, end + 2);
  if (close === undefined) throw errorAt(source, at, 'a comment must end with */}} or */ -}}');
  return end + 2 + close.length;
}

function readAction(source: string, start: number, tokens: Token[]): number {
  tokens.push({ kind: 'open', text: '{{', at: start });
  for (let at = start; at < source.length;) {
    const token = readToken(source, at);
    tokens.push(token);
    at += token.text.length;
    if (token.kind === 'close') return at;
    if (NAMES.includes(token.kind) && matchAt(AFTER_NAME, source, at) === undefined) {
      const hint = token.kind === 'field' ? '; read such a key with: index .Data.data "a-b"' : '';
      throw errorAt(source, at, `unexpected ${describe(source, at)} after ${token.text}${hint}`);
    }
  }
  throw errorAt(source, start, 'this action has no closing }}');
}

function readToken(source: string, at: number): Token {
  for (const [kind, pattern] of Object.entries(PATTERNS)) {
    const text = matchAt(pattern, source, at);
    if (text) return { kind: kind as Token['kind'], text, at };
  }
  if ('"`\''.includes(source.charAt(at))) throw errorAt(source, at, 'a quote is not closed');
  throw errorAt(source, at, `unexpected ${describe(source, at)} in an action`);
}

/** A curly quote or a no-break space from a web page looks right, so its code is given too. */
function describe(source: string, at: number): string {
  const code = source.codePointAt(at) ?? 0;
  const shown = JSON.stringify(String.fromCodePoint(code));
  return code < 0x7f ? shown : `${shown} (U+${code.toString(16).toUpperCase().padStart(4, '0')})`;
}

/**
 * Reads the first version of HCL, in which Vault's policies are written, and JSON, into one tree.
 * The maintained HCL libraries for Node read the second version, which is another language.
 */
import { HclError, type Lexeme, lex } from './lexer.js';

export type Scalar = string | number | boolean | null;

export type HclNode = { readonly line: number } & (
  | { readonly kind: 'scalar'; readonly value: Scalar }
  | { readonly kind: 'list'; readonly items: readonly HclNode[] }
  | { readonly kind: 'object'; readonly entries: readonly HclEntry[] }
);

/** A key may repeat. `path "a" { ... }` is read as `path = { "a" = { ... } }`. */
export interface HclEntry {
  readonly key: string;
  readonly line: number;
  readonly node: HclNode;
}

const MAX_DEPTH = 32;

export function parseHcl(text: string): readonly HclEntry[] {
  return new Parser(text).document();
}

class Parser {
  private readonly lexemes: Iterator<Lexeme, never>;
  private next: Lexeme;

  constructor(text: string) {
    this.lexemes = lex(text);
    this.next = this.lexemes.next().value;
  }

  document(): HclEntry[] {
    if (!this.skip('{')) return this.entries('end', 0);
    const entries = this.entries('}', 0);
    if (!this.skip('end')) throw this.expected('the end of the text');
    return entries;
  }

  private entries(closer: '}' | 'end', depth: number): HclEntry[] {
    const entries: HclEntry[] = [];
    while (!this.skip(closer)) {
      if (!this.atKey()) throw this.expected(closer === '}' ? 'a name or "}"' : 'a name');
      entries.push(this.entry(depth));
      this.skip(',');
    }
    return entries;
  }

  private entry(depth: number, isLabel = false): HclEntry {
    const { line, text: key } = this.take();
    this.checkDepth(depth);
    if (this.atKey()) {
      return { key, line, node: { kind: 'object', line, entries: [this.entry(depth + 1, true)] } };
    }
    if (this.next.kind !== '{' && (isLabel || !(this.skip('=') || this.skip(':')))) {
      throw this.expected(isLabel ? '"{"' : '"=" or "{"');
    }
    return { key, line, node: this.value(depth + 1) };
  }

  private value(depth: number): HclNode {
    this.checkDepth(depth);
    const { line } = this.next;
    if (this.skip('{')) return { kind: 'object', line, entries: this.entries('}', depth) };
    if (!this.skip('[')) return { kind: 'scalar', line, value: this.scalar() };
    const items: HclNode[] = [];
    while (!this.skip(']')) {
      items.push(this.value(depth + 1));
      if (!this.skip(',') && this.next.kind !== ']') throw this.expected('"," or "]"');
    }
    return { kind: 'list', line, items };
  }

  private scalar(): Scalar {
    const { kind, text } = this.next;
    if (kind === 'string') return this.take().text;
    if (kind === 'number') return Number(this.take().text);
    if (kind === 'word' && /^(true|false|null)$/.test(text)) {
      return JSON.parse(this.take().text) as Scalar;
    }
    throw this.expected('a value (text goes in double quotes)');
  }

  private atKey(): boolean {
    return this.next.kind === 'word' || this.next.kind === 'string';
  }

  private take(): Lexeme {
    const taken = this.next;
    this.next = this.lexemes.next().value;
    return taken;
  }

  private skip(kind: Lexeme['kind']): boolean {
    if (this.next.kind !== kind) return false;
    this.take();
    return true;
  }

  private checkDepth(depth: number): void {
    if (depth > MAX_DEPTH) {
      throw new HclError(this.next.line, `nested deeper than ${MAX_DEPTH} levels`);
    }
  }

  private expected(what: string): HclError {
    const { kind, line } = this.next;
    const found = kind.length === 1 ? `"${kind}"` : `a ${kind}`;
    return new HclError(
      line,
      `expected ${what}, found ${kind === 'end' ? 'the end of the text' : found}`,
    );
  }
}

/** What a block holds. JSON may write a block as a list of objects. */
export function entriesOf({ key, node }: HclEntry): readonly HclEntry[] {
  return (node.kind === 'list' ? node.items : [node]).flatMap((item) => {
    if (item.kind !== 'object') throw new HclError(item.line, `"${key}" must be a block in braces`);
    return item.entries;
  });
}

/** The bodies of `key "label" { ... }`, each under its label. */
export function labelledBlocks(entry: HclEntry): HclEntry[] {
  return entriesOf(entry).flatMap((block) =>
    block.node.kind === 'list' ? block.node.items.map((node) => ({ ...block, node })) : [block],
  );
}

export function textOf({ key, node }: HclEntry): string {
  if (
    node.kind === 'scalar' &&
    (typeof node.value === 'string' || typeof node.value === 'number')
  ) {
    return String(node.value);
  }
  throw new HclError(node.line, `"${key}" must be a string`);
}

export function textsOf({ key, node }: HclEntry): string[] {
  if (node.kind !== 'list') throw new HclError(node.line, `"${key}" must be a list of strings`);
  return node.items.map((item) => {
    if (item.kind === 'scalar' && typeof item.value === 'string') return item.value;
    throw new HclError(item.line, `"${key}" must be a list of strings`);
  });
}

/** A policy may come in base64. No policy in HCL or JSON is valid base64 itself. */
export function policyTextOf(given: string): string {
  const compact = given.replace(/[\r\n]/g, '');
  const decoded = Buffer.from(compact, 'base64').toString();
  return compact !== '' && Buffer.from(decoded).toString('base64') === compact ? decoded : given;
}

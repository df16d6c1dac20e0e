/** The grammar of Go's text/template. */
import { toBytes } from './bytes.js';
import { checkFunction } from './functions/index.js';
import { errorAt, type Token, tokenize } from './lexer.js';
import { LIMITS } from './limits.js';
import { parseCharacter, parseNumber, parseString } from './literals.js';
import type { Block, Command, Node, Operand, Pipeline, Template, Term } from './syntax.js';

const CONSTANTS = new Map([
  ['true', true],
  ['false', false],
  ['nil', null],
]);
const LITERALS = { string: parseString, character: parseCharacter, number: parseNumber };

export class Parser {
  private readonly tokens: Token[];
  private readonly defined = new Map<string, readonly Node[]>();
  private position = 0;
  private depth = 0;
  private variables = ['$'];
  private loops = 0;

  constructor(private readonly source: string) {
    this.tokens = tokenize(source);
  }

  parse(): Template {
    const body = this.nodes();
    if (this.peek().kind !== 'end') this.fail(`{{${this.peek().text}}} has no block to close`);
    return { source: this.source, body, defined: this.defined };
  }

  /** Up to the end of the source, or to the word `end` or `else`, which is left unread. */
  private nodes(): Node[] {
    const nodes: Node[] = [];
    while (this.peek().kind !== 'end') {
      const { kind, text } = this.next();
      if (kind === 'text') nodes.push({ kind, bytes: toBytes(text) });
      else if (['end', 'else'].includes(this.skipSpace().text)) break;
      else if (this.depth === 0 && this.accept('define')) this.define(this.name());
      else nodes.push(this.action());
    }
    return nodes;
  }

  private action(): Node {
    const { text: kind, at } = this.peek();
    if (kind === 'if' || kind === 'with' || kind === 'range') return this.block(kind);
    if (kind === 'break' || kind === 'continue') {
      if (this.loops === 0) this.fail(`{{${kind}}} is outside a range`);
      this.next();
      this.close();
      return { kind };
    }
    if (this.accept('template') || this.accept('block')) {
      const name = this.name();
      const bare = kind === 'template' && this.skipSpace().kind === 'close';
      const pipeline = bare ? undefined : this.pipeline();
      const end = this.peek().at;
      if (kind === 'block') this.define(name);
      else this.close();
      return { kind: 'template', name, pipeline, at, end };
    }
    const pipeline = this.pipeline();
    this.close();
    return { kind: 'action', pipeline };
  }

  private block(kind: Block['kind']): Block {
    return this.nested(() => {
      const opening = this.next();
      const outer = this.variables.length;
      const pipeline = this.pipeline(kind === 'range' ? 2 : 1);
      this.close();
      if (kind === 'range') this.loops++;
      const body = this.nodes();
      if (kind === 'range') this.loops--;

      let otherwise: Node[] = [];
      const hasElse = this.accept('else');
      if (hasElse && kind !== 'range' && this.skipSpace().text === kind) {
        otherwise = [this.block(kind)];
      } else {
        if (hasElse) {
          this.close();
          otherwise = this.nodes();
        }
        this.end(opening);
      }
      this.variables.length = outer;
      return { kind, pipeline, body, otherwise };
    });
  }

  /** A definition sees no variable and no loop around it. A blank one gives way to another. */
  private define(name: string): void {
    const { variables, loops } = this;
    const opening = this.peek();
    [this.variables, this.loops] = [['$'], 0];
    this.close();
    const body = this.nested(() => this.nodes());
    this.end(opening);
    [this.variables, this.loops] = [variables, loops];

    const isBlank = (nodes: readonly Node[] = []): boolean =>
      nodes.every((node) => node.kind === 'text' && /^[\t-\r ]*$/.test(node.bytes));
    if (isBlank(this.defined.get(name))) this.defined.set(name, body);
    else if (!isBlank(body)) this.fail('a template of this name is defined already', opening);
  }

  private name(): string {
    const token = this.skipSpace();
    const name = token.kind === 'string' ? parseString(this.next().text) : undefined;
    return name ?? this.fail("expected a template's name in quotes");
  }

  private pipeline(mostVariables = 1): Pipeline {
    const { at } = this.skipSpace();
    const { variables, assigns } = this.declaration(mostVariables);
    const atEnd = (): boolean => this.skipSpace().kind === 'close' || this.peek().text === ')';
    const commands = [this.command()];
    while (this.accept('|') && !atEnd()) {
      const command = this.command();
      const { term, fields } = command.head;
      if (fields.length === 0 && (term.kind === 'constant' || term.kind === 'dot')) {
        this.fail('only a function can follow a |');
      }
      commands.push(command);
    }
    return { variables, assigns, commands, at, end: this.peek().at };
  }

  private declaration(most: number): Pick<Pipeline, 'variables' | 'assigns'> {
    const start = this.position;
    const variables: string[] = [];
    while (variables.length < most && this.skipSpace().kind === 'variable') {
      variables.push(this.next().text);
      const assigns = this.accept('=');
      if (assigns || this.accept(':=')) {
        this.variables.push(...variables);
        return { variables, assigns };
      }
      if (!this.accept(',')) break;
    }
    this.position = start;
    return { variables: [], assigns: false };
  }

  private command(): Command {
    const { at } = this.skipSpace();
    const head = this.operand();
    const args: Operand[] = [];
    for (;;) {
      const after = this.peek();
      const { kind, text } = this.skipSpace();
      if (kind === 'close' || text === '|' || text === ')') {
        return { head, args, at, end: after.at };
      }
      if (after.kind !== 'space') this.unexpected();
      args.push(this.operand());
    }
  }

  private operand(): Operand {
    const implicit = this.peek().kind === 'field';
    const term: Term = implicit ? { kind: 'dot' } : this.term();
    const fields: string[] = [];
    while (this.peek().kind === 'field') {
      if (!implicit && (term.kind === 'constant' || term.kind === 'dot')) this.unexpected();
      fields.push(toBytes(this.next().text.slice(1)));
    }
    return { term, fields };
  }

  private term(): Term {
    const token = this.next();
    const { kind, text: name } = token;
    if (name === '.') return { kind: 'dot' };
    if (name === '(') {
      const pipeline = this.nested(() => this.pipeline());
      return this.accept(')') ? { kind: 'pipeline', pipeline } : this.fail('a ( is not closed');
    }
    if (kind === 'string' || kind === 'character' || kind === 'number') {
      const value = LITERALS[kind](name) ?? this.fail(`${name} is not a valid ${kind}`, token);
      return { kind: 'constant', value };
    }
    if (kind === 'variable') {
      if (!this.variables.includes(name)) this.fail(`variable ${name} is not defined`, token);
      return { kind, name };
    }
    if (kind !== 'word') this.unexpected(token);
    const value = CONSTANTS.get(name);
    if (value !== undefined) return { kind: 'constant', value };
    const problem = checkFunction(name);
    return problem === undefined ? { kind: 'function', name } : this.fail(problem, token);
  }

  private nested<T>(read: () => T): T {
    if (++this.depth > LIMITS.depth) this.fail(`nested deeper than ${LIMITS.depth} levels`);
    const result = read();
    this.depth--;
    return result;
  }

  private end(opening: Token): void {
    if (this.peek().kind === 'end') this.fail('this block has no {{end}}', opening);
    if (!this.accept('end')) this.unexpected();
    this.close();
  }

  private close(): void {
    if (this.skipSpace().kind !== 'close') this.unexpected();
    this.next();
  }

  private accept(text: string): boolean {
    const found = this.skipSpace().text === text;
    if (found) this.next();
    return found;
  }

  private skipSpace(): Token {
    if (this.peek().kind === 'space') this.next();
    return this.peek();
  }

  private peek(): Token {
    return this.tokens[this.position] ?? { kind: 'end', text: '', at: this.source.length };
  }

  private next(): Token {
    const token = this.peek();
    this.position++;
    return token;
  }

  private unexpected(token = this.peek()): never {
    this.fail(
      token.kind === 'close' ? 'expected a value before }}' : `unexpected ${token.text}`,
      token,
    );
  }

  private fail(problem: string, { at } = this.peek()): never {
    throw errorAt(this.source, at, problem);
  }
}

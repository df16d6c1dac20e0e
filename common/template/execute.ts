/** Runs a parsed template. */
import { toText } from './bytes.js';
import { FUNCTIONS, SCRATCH, SCRATCH_METHODS } from './functions/index.js';
import { errorAt } from './lexer.js';
import { Budget, checkDepth, checkSize, fail, TemplateError } from './limits.js';
import { show } from './printf.js';
import { COMPUTED, type Context, type Func, type Host, whole } from './signature.js';
import type { Block, Command, Node, Operand, Pipeline, Span, Template, Term } from './syntax.js';
import { isDictionary, isList, isTrue, lengthOf, Missing, present, type Result } from './values.js';
import { NO_DATA, sortedEntries, Struct, typeOf, type Value } from './values.js';

interface Frame {
  readonly dot: Result;
  /** A stack: a later variable hides an earlier one of the same name. */
  readonly variables: { readonly name: string; value: Result }[];
  readonly output: { bytes: string };
}

type Jump = 'break' | 'continue' | undefined;
/** Arguments are evaluated on demand, because `and` and `or` stop early. */
type Argument = () => Result | Promise<Result>;

const LONGEST_EXCERPT = 80;

export class Execution implements Context {
  readonly budget = new Budget();
  readonly scratch = new Map<string, Value>();
  private tainted = false;
  private depth = 0;

  constructor(
    private readonly template: Template,
    readonly host: Host,
    /** Even testing a missing key fails. */
    private readonly strict: boolean,
  ) {}

  async run(nodes: readonly Node[], dot: Result): Promise<string> {
    checkDepth(this.depth++);
    const output = { bytes: '' };
    await this.walk(nodes, { dot, variables: [{ name: '$', value: dot }], output });
    this.depth--;
    return output.bytes;
  }

  executeTemplate(name: string, dot: Result): Promise<string> {
    const body = this.template.defined.get(name);
    return this.run(body ?? fail(`template ${this.mention(name)} is not defined`), dot);
  }

  taint(): void {
    this.tainted = true;
  }

  mention(bytes: string): string {
    const quoted = JSON.stringify(toText(bytes));
    return !this.tainted || this.template.source.includes(quoted) ? quoted : COMPUTED;
  }

  private async walk(nodes: readonly Node[], frame: Frame): Promise<Jump> {
    for (const node of nodes) {
      this.budget.step();
      await this.budget.rest();
      const jump = await this.visit(node, frame);
      if (jump) return jump;
    }
    return undefined;
  }

  private async visit(node: Node, frame: Frame): Promise<Jump> {
    switch (node.kind) {
      case 'break':
      case 'continue':
        return node.kind;
      case 'text':
        this.write(node.bytes, frame);
        return undefined;
      case 'template':
        await this.within(node, async () => {
          const dot = node.pipeline ? await this.pipeline(node.pipeline, frame) : NO_DATA;
          this.write(await this.executeTemplate(node.name, dot), frame);
        });
        return undefined;
      case 'action':
        await this.within(node.pipeline, async () => {
          const result = await this.pipeline(node.pipeline, frame);
          if (node.pipeline.variables.length > 0) return;
          this.write(show(whole(result, this.budget) ?? fail('the value is null')), frame);
        });
        return undefined;
      default:
        return this.within(node.pipeline, () => this.block(node, frame));
    }
  }

  private write(bytes: string, { output }: Frame): void {
    checkSize(output.bytes.length + bytes.length);
    this.budget.spend(bytes.length);
    output.bytes += bytes;
  }

  private async block(block: Block, frame: Frame): Promise<Jump> {
    const outer = frame.variables.length;
    const value = await this.pipeline(block.pipeline, frame);
    let jump: Jump;
    if (block.kind === 'range') jump = await this.range(block, present(value), frame);
    else if (!isTrue(value)) jump = await this.walk(block.otherwise, frame);
    else jump = await this.walk(block.body, block.kind === 'if' ? frame : { ...frame, dot: value });
    frame.variables.length = outer;
    return jump;
  }

  private async range(block: Block, over: Value, frame: Frame): Promise<Jump> {
    const { variables } = block.pipeline;
    if (typeof over === 'bigint' && variables.length > 1) fail('a count gives only one variable');
    this.budget.spend(lengthOf(over) ?? 0);
    const outer = frame.variables.length;
    let empty = true;
    for (const [key, dot] of turnsOf(over)) {
      this.budget.step();
      empty = false;
      for (const [at, name] of variables.entries()) {
        this.variable(name, frame).value = at === variables.length - 1 ? dot : key;
      }
      const jump = await this.walk(block.body, { ...frame, dot });
      frame.variables.length = outer;
      if (jump === 'break') break;
    }
    // In Go, a break in the else branch ends this loop, and not the one around it.
    const jump = empty ? await this.walk(block.otherwise, frame) : undefined;
    return jump === 'continue' ? jump : undefined;
  }

  private async pipeline(
    { commands, variables, assigns }: Pipeline,
    frame: Frame,
  ): Promise<Result> {
    let value: Result = null;
    for (const [at, command] of commands.entries()) {
      const piped: Result[] = at > 0 ? [value] : [];
      value = await this.within(command, () => this.command(command, piped, frame));
    }
    for (const name of variables) {
      if (assigns) this.variable(name, frame).value = value;
      else frame.variables.push({ name, value });
    }
    return value;
  }

  private command({ head, args }: Command, piped: Result[], frame: Frame): Promise<Result> {
    if (head.term.kind === 'constant' && head.term.value === null) fail('nil is not a command');
    const all: Argument[] = [
      ...args.map((arg) => () => this.operand(arg, [], frame)),
      ...piped.map((value) => () => value),
    ];
    return this.operand(head, all, frame);
  }

  /** The arguments go to the last field, or with no field to the term. */
  private async operand(
    { term, fields }: Operand,
    args: Argument[],
    frame: Frame,
  ): Promise<Result> {
    this.budget.step();
    let value = await this.term(term, fields.length > 0 ? [] : args, frame);
    for (const [at, name] of fields.entries()) {
      if (value === null && at > 0) fail(`null has no key "${toText(name)}"`);
      value = await this.field(value, name, at === fields.length - 1 ? args : []);
    }
    return value;
  }

  private async term(term: Term, args: Argument[], frame: Frame): Promise<Result> {
    if (term.kind === 'function') {
      if (term.name === 'and' || term.name === 'or') return firstThatIs(term.name === 'or', args);
      return this.call(FUNCTIONS.get(term.name), term.name, args);
    }
    if (args.length > 0) fail('only a function takes arguments');
    if (term.kind === 'constant') return term.value;
    if (term.kind === 'dot') return frame.dot;
    if (term.kind === 'pipeline') return this.pipeline(term.pipeline, frame);
    return this.variable(term.name, frame).value;
  }

  private async field(owner: Result, name: string, args: Argument[]): Promise<Result> {
    if (owner === SCRATCH) return this.call(SCRATCH_METHODS.get(name), name, args);
    const missing = (problem: string): Missing =>
      this.strict ? fail(problem) : new Missing(problem);
    if (owner instanceof Missing) return missing(owner.problem);
    const key = `key "${toText(name)}"`;
    if (owner === null) return missing(`null has no ${key}`);
    const members = owner instanceof Struct ? owner.fields : owner;
    if (!isDictionary(members) || (owner instanceof Struct && !members.has(name))) {
      fail(`${typeOf(owner)} has no ${key}`);
    }
    if (args.length > 0) fail(`${key} is not a function, and takes no arguments`);
    const value = members.get(name);
    return value === undefined ? missing(`${key} is missing`) : value;
  }

  private async call(func: Func | undefined, name: string, args: Argument[]): Promise<Result> {
    if (!func) fail(`there is no method ${toText(name)}`);
    const values: Result[] = [];
    for (const arg of args) values.push(await arg());
    await this.budget.rest();
    const result = await func(values, this);
    this.budget.spend(isDictionary(result) ? 0 : (lengthOf(result) ?? 0));
    return result;
  }

  private variable(name: string, { variables }: Frame): { value: Result } {
    const at = variables.findLastIndex((variable) => variable.name === name);
    this.budget.spend(variables.length - at);
    return variables[at] ?? fail(`variable ${name} is not defined`);
  }

  /** The innermost span says where an error arose. */
  private async within<T>({ at, end }: Span, step: () => Promise<T>): Promise<T> {
    try {
      return await step();
    } catch (error) {
      if (!(error instanceof TemplateError) || error.located) throw error;
      const { source } = this.template;
      const excerpt = source.slice(at, Math.min(end, at + LONGEST_EXCERPT)).replace(/\s+/g, ' ');
      throw errorAt(source, at, `at <${excerpt.trim()}>: ${error.message}`);
    }
  }
}

/** The first argument with this truth, or else the last. */
async function firstThatIs(truth: boolean, args: Argument[]): Promise<Result> {
  if (args.length === 0) fail('wrong number of arguments: expected at least 1, got 0');
  let value: Result = null;
  for (const arg of args) {
    value = await arg();
    if (isTrue(value) === truth) break;
  }
  return value;
}

function* turnsOf(value: Value): Generator<[key: Value, item: Value]> {
  if (isDictionary(value)) yield* sortedEntries(value);
  else if (isList(value)) for (const [at, item] of value.entries()) yield [BigInt(at), item];
  else if (typeof value === 'bigint') for (let at = 0n; at < value; at++) yield [at, at];
  else if (value !== null) fail(`cannot range over ${typeOf(value)}`);
}

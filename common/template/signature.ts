/** How a template function declares its parameters. Errors name a type, and never a value. */
import type { JsonObject } from '../json.js';
import { type Budget, fail } from './limits.js';
import { type Dictionary, isDictionary, isList, type List, Missing, present } from './values.js';
import { type Result, stringOf, typeOf, type Value, weigh } from './values.js';

/** Stands in a message for a key or path that may have come from a secret. */
export const COMPUTED = '(computed)';

/** All that a template can reach. Its strings are text. */
export interface Host {
  /** Reads, or with `data` writes. Gives the answer's `data`. A message names the path by `label`. */
  secret(path: string, label: string, data?: JsonObject): Promise<JsonObject>;
  list(path: string, label: string): Promise<string[]>;
  env(name: string): string | undefined;
  writeFile(path: string, contents: Buffer, options: { mode: string; append: boolean }): void;
}

/** One render's state. */
export interface Context {
  readonly host: Host;
  readonly budget: Budget;
  readonly scratch: Map<string, Value>;
  /** A key or path for a message: in quotes, or else COMPUTED. */
  mention(bytes: string): string;
  /** From here on, a computed string may hold a secret. */
  taint(): void;
  executeTemplate(name: string, dot: Result): Promise<string>;
}

export type Func = (args: readonly Result[], context: Context) => Result | Promise<Result>;
export type Functions = Readonly<Record<string, Func>>;

type Parameter<T> = (arg: Result, budget: Budget) => T;
type Arguments<P> = { -readonly [I in keyof P]: P[I] extends Parameter<infer T> ? T : never };

export function wrongType(wanted: string, value: Value): never {
  return fail(`expected ${wanted}, got ${typeOf(value)}`);
}

/** For a function that only tests its argument: a missing key is nil. */
export const optional: Parameter<Value> = (arg, budget) => {
  budget.spend(stringOf(arg)?.length ?? 0);
  return arg instanceof Missing ? null : arg;
};

/** For a function that walks all of its argument. */
export const whole: Parameter<Value> = (arg, budget) => {
  const value = present(arg);
  budget.spend(weigh(value));
  return value;
};

export const text: Parameter<string> = (arg, budget) =>
  stringOf(whole(arg, budget)) ?? wrongType('a string', present(arg));

export const integer: Parameter<number> = (arg) =>
  typeof arg === 'bigint' ? Number(arg) : wrongType('an integer', present(arg));

export const list: Parameter<List> = (arg, budget) => {
  const value = whole(arg, budget);
  return isList(value) ? value : wrongType('a list', value);
};

export const dictionary: Parameter<Dictionary> = (arg) =>
  isDictionary(arg) ? arg : wrongType('a map', present(arg));

export function fixed<const P extends readonly Parameter<unknown>[]>(
  parameters: P,
  run: (...args: [...Arguments<P>, Context]) => ReturnType<Func>,
): Func {
  return (args, context) => {
    if (args.length !== parameters.length) fail(count(`${parameters.length}`, args));
    return run(...convert(parameters, args, context), context);
  };
}

export function variadic<const P extends readonly Parameter<unknown>[], R>(
  parameters: P,
  rest: Parameter<R>,
  run: (...args: [...Arguments<P>, R[], Context]) => ReturnType<Func>,
): Func {
  return (args, context) => {
    if (args.length < parameters.length) fail(count(`at least ${parameters.length}`, args));
    const others = args.slice(parameters.length).map((arg) => rest(arg, context.budget));
    return run(...convert(parameters, args, context), others, context);
  };
}

function convert<P extends readonly Parameter<unknown>[]>(
  parameters: P,
  args: readonly Result[],
  { budget }: Context,
): Arguments<P> {
  return parameters.map((parameter, at) => parameter(args[at] ?? null, budget)) as Arguments<P>;
}

function count(wanted: string, args: readonly Result[]): string {
  return `wrong number of arguments: expected ${wanted}, got ${args.length}`;
}

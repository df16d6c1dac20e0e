/** A parsed template. */
import type { Value } from './values.js';

/** Offsets in the source, for messages. */
export interface Span {
  readonly at: number;
  readonly end: number;
}

export type Term =
  | { readonly kind: 'constant'; readonly value: Value }
  | { readonly kind: 'dot' }
  | { readonly kind: 'variable' | 'function'; readonly name: string }
  | { readonly kind: 'pipeline'; readonly pipeline: Pipeline };

/** Such as `$secret.Data.data`. */
export interface Operand {
  readonly term: Term;
  readonly fields: readonly string[];
}

export interface Command extends Span {
  readonly head: Operand;
  readonly args: readonly Operand[];
}

export interface Pipeline extends Span {
  readonly variables: readonly string[];
  /** `=` rather than `:=`. */
  readonly assigns: boolean;
  readonly commands: readonly Command[];
}

export interface Block {
  readonly kind: 'if' | 'with' | 'range';
  readonly pipeline: Pipeline;
  readonly body: readonly Node[];
  readonly otherwise: readonly Node[];
}

export type Node =
  | Block
  | { readonly kind: 'text'; readonly bytes: string }
  | { readonly kind: 'action'; readonly pipeline: Pipeline }
  | { readonly kind: 'break' | 'continue' }
  | ({ readonly kind: 'template'; readonly name: string; readonly pipeline?: Pipeline } & Span);

export interface Template {
  readonly source: string;
  readonly body: readonly Node[];
  readonly defined: ReadonlyMap<string, readonly Node[]>;
}

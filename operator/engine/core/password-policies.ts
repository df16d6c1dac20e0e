/** Reads a password policy: a length, and rules that each name some characters. */
import type { CharsetRule } from '../../../common/password.js';
import { HclError } from './hcl/lexer.js';
import { entriesOf, type HclEntry, labelledBlocks, parseHcl, textOf } from './hcl/parser.js';

export interface PasswordPolicy {
  readonly length: number;
  readonly rules: readonly CharsetRule[];
}

const MAX_CHARSET = 256;

/** Throws unless a password can be made by it. */
export function parsePasswordPolicy(text: string): PasswordPolicy {
  let length = 0;
  const rules: CharsetRule[] = [];
  for (const entry of parseHcl(text)) {
    if (entry.key === 'length') length = countOf(entry);
    else if (entry.key === 'rule') rules.push(...labelledBlocks(entry).map(ruleOf));
    else throw new HclError(entry.line, `invalid key "${entry.key}"`);
  }

  const characters = new Set(rules.map(({ charset }) => charset).join('')).size;
  const required = rules.reduce((sum, { minChars }) => sum + minChars, 0);
  if (length === 0) throw new Error('length must be > 0');
  if (characters === 0) throw new Error('no charset specified');
  if (characters > MAX_CHARSET) {
    throw new Error(`the charsets can have at most ${MAX_CHARSET} different characters`);
  }
  if (required > length) {
    throw new Error(
      `specified rules require at least ${required} characters but ${length} is specified`,
    );
  }
  return { length, rules };
}

function ruleOf(block: HclEntry): CharsetRule {
  if (block.key !== 'charset')
    throw new HclError(block.line, `unrecognized rule type ${block.key}`);
  const rule = { charset: '', minChars: 0 };
  for (const entry of entriesOf(block)) {
    if (entry.key === 'charset') rule.charset = textOf(entry);
    else if (entry.key === 'min-chars') rule.minChars = countOf(entry);
    else throw new HclError(entry.line, `invalid key "${entry.key}"`);
  }
  if (rule.charset === '') throw new HclError(block.line, 'no charset specified');
  if (/[^\p{L}\p{M}\p{N}\p{P}\p{S} ]/u.test(rule.charset)) {
    throw new HclError(block.line, 'non-printable character in charset');
  }
  return rule;
}

function countOf(entry: HclEntry): number {
  const text = entry.node.kind === 'scalar' ? String(entry.node.value) : '';
  if (!/^\d{1,9}$/.test(text))
    throw new HclError(entry.line, `"${entry.key}" must be a whole number`);
  return Number(text);
}

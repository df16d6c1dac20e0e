/** Reads an ACL policy. What it does not understand it refuses: a misspelt limit must not vanish. */
import { messageOf } from '../../../../common/errors.js';
import type { Json } from '../../../../common/json.js';
import { toDuration } from '../../sdk/fields.js';
import { comparePriority, isExact, type Pattern, patternOf } from '../../sdk/path-pattern.js';
import { type Template, templateOf } from '../../sdk/placeholders.js';
import { HclError } from '../hcl/lexer.js';
import {
  entriesOf,
  type HclEntry,
  type HclNode,
  labelledBlocks,
  parseHcl,
  textOf,
  textsOf,
} from '../hcl/parser.js';
import {
  CAPABILITIES,
  type Capability,
  type Grant,
  mergeGrants,
  NO_GRANT,
  type ParameterValues,
} from './grant.js';

export interface Rule {
  readonly pattern: Pattern;
  readonly grant: Grant;
}

/** Its paths are relative to its namespace. */
export interface Policy {
  readonly exact: ReadonlyMap<string, Rule>;
  /** The highest priority first. */
  readonly wildcards: readonly Rule[];
  readonly templated: readonly { readonly template: Template; readonly grant: Grant }[];
}

const WRITE: readonly Capability[] = ['create', 'read', 'update', 'delete', 'list'];

/** The older form, `policy = "write"`. */
const SHORTHANDS = new Map<string, readonly Capability[]>([
  ['deny', ['deny']],
  ['read', ['read', 'list']],
  ['write', WRITE],
  ['sudo', [...WRITE, 'sudo']],
]);

/** Throws an HclError. */
export function parsePolicy(text: string): Policy {
  const byPath = new Map<string, { template: Template | undefined; grants: Grant[] }>();
  for (const entry of parseHcl(text)) {
    if (entry.key === 'name') continue;
    if (entry.key !== 'path') throw new HclError(entry.line, `invalid key "${entry.key}"`);
    for (const block of labelledBlocks(entry)) {
      const path = block.key.replace(/^\//, '');
      if (path.includes('+*')) {
        throw new HclError(
          block.line,
          `path "${path}": invalid use of wildcards ('+*' is forbidden)`,
        );
      }
      const same = byPath.get(path) ?? { template: at(block, () => templateOf(path)), grants: [] };
      same.grants.push(grantOf(block));
      byPath.set(path, same);
    }
  }

  const exact = new Map<string, Rule>();
  const wildcards: Rule[] = [];
  const templated: Policy['templated'][number][] = [];
  for (const [path, { template, grants }] of byPath) {
    const rule = { pattern: patternOf(path), grant: mergeGrants(grants) };
    if (template) templated.push({ template, grant: rule.grant });
    else if (isExact(rule.pattern)) exact.set(path, rule);
    else wildcards.push(rule);
  }
  wildcards.sort((a, b) => comparePriority(b.pattern, a.pattern));
  return { exact, wildcards, templated };
}

function grantOf(block: HclEntry): Grant {
  const grant = mergeGrants(
    entriesOf(block).map((entry) => ({ ...NO_GRANT, ...settingOf(entry) })),
  );
  if (grant.maxWrappingTtl > 0 && grant.maxWrappingTtl < grant.minWrappingTtl) {
    throw new HclError(block.line, 'max_wrapping_ttl cannot be less than min_wrapping_ttl');
  }
  return grant;
}

function settingOf(entry: HclEntry): Partial<Grant> {
  switch (entry.key) {
    case 'comment':
      return {};
    case 'capabilities':
      return { capabilities: new Set(textsOf(entry).map((name) => capabilityOf(entry, name))) };
    case 'policy': {
      const capabilities = SHORTHANDS.get(textOf(entry));
      if (!capabilities) throw new HclError(entry.line, `invalid policy "${textOf(entry)}"`);
      return { capabilities: new Set(capabilities) };
    }
    case 'allowed_parameters':
      return { allowedParameters: parametersOf(entry) };
    case 'denied_parameters':
      return { deniedParameters: parametersOf(entry) };
    case 'required_parameters':
      return { requiredParameters: textsOf(entry).map((name) => name.toLowerCase()) };
    case 'min_wrapping_ttl':
      return { minWrappingTtl: durationOf(entry) };
    case 'max_wrapping_ttl':
      return { maxWrappingTtl: durationOf(entry) };
    case 'subscribe_event_types':
      return { eventTypes: textsOf(entry) };
    default:
      throw new HclError(entry.line, `invalid key "${entry.key}"`);
  }
}

function capabilityOf(entry: HclEntry, name: string): Capability {
  const capability = CAPABILITIES.find((known) => known === name);
  if (capability) return capability;
  throw new HclError(
    entry.line,
    `invalid capability "${name}" (known: ${CAPABILITIES.join(', ')})`,
  );
}

function durationOf(entry: HclEntry): number {
  const text = textOf(entry);
  return at(entry, () => toDuration(text));
}

function parametersOf(entry: HclEntry): ParameterValues {
  const parameters = new Map<string, Json[]>();
  for (const { key, node } of entriesOf(entry)) {
    const name = key.toLowerCase();
    if (node.kind !== 'list') throw new HclError(node.line, `"${key}" must be a list of values`);
    if (parameters.has(name)) throw new HclError(node.line, `"${key}" is listed twice`);
    parameters.set(name, node.items.map(jsonOf));
  }
  return parameters;
}

function jsonOf(node: HclNode): Json {
  if (node.kind === 'scalar') return node.value;
  if (node.kind === 'list') return node.items.map(jsonOf);
  return Object.fromEntries(node.entries.map((entry) => [entry.key, jsonOf(entry.node)]));
}

/** Gives an error the line and the name of the entry that caused it. */
function at<T>(entry: HclEntry, read: () => T): T {
  try {
    return read();
  } catch (error) {
    throw new HclError(entry.line, `"${entry.key}": ${messageOf(error)}`);
  }
}

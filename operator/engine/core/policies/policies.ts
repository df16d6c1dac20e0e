/** Where a namespace keeps its ACL policies. */
import type { Namespace } from '../../sdk/context.js';
import { defineTable, derivedFrom, type Storage } from '../../storage/table.js';
import { namespaceStorage } from '../namespaces.js';
import { BUILT_IN_TEXTS } from './built-in.js';
import { parsePolicy, type Policy } from './parse.js';

export interface PolicyRecord {
  /** As it was written. It parsed then, so the parser may only ever grow more lenient. */
  readonly text: string;
}

export const policies = defineTable<PolicyRecord>({ prefix: 'policies/', format: 1 });

const builtIn = new Map([...BUILT_IN_TEXTS].map(([name, text]) => [name, { text }]));

export async function findPolicy(
  root: Storage,
  namespace: Namespace,
  name: string,
): Promise<PolicyRecord | undefined> {
  return (await namespaceStorage(root, namespace).get(policies, name)) ?? builtIn.get(name);
}

export const compiled = derivedFrom((record: PolicyRecord): Policy => parsePolicy(record.text));

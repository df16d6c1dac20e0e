import { messageOf } from '../../../common/errors.js';
import { BUILT_IN_TEXTS } from '../../../operator/engine/core/policies/built-in.js';
import { parsePolicy } from '../../../operator/engine/core/policies/parse.js';
import { ROOT_POLICY } from '../../../operator/engine/sdk/policy-names.js';
import type { Outcome, Servers } from './task.js';

export const POLICIES = 'sys/policies/acl/';

/** Each server has its own text for these. */
export function isBuiltIn(name: string): boolean {
  return name === ROOT_POLICY || BUILT_IN_TEXTS.has(name);
}

export async function copyPolicy({ source, target }: Servers, name: string): Promise<Outcome> {
  const theirs = await source.read<{ policy: string }>(POLICIES + name);
  if (!theirs) throw new Error('it has left the source');
  const ours = await target.read<{ policy: string }>(POLICIES + name);
  if (ours?.policy === theirs.policy) return { copied: false };
  if (ours) throw new Error('the target has another policy of this name');
  try {
    // So that a dry run finds what the target would refuse.
    parsePolicy(theirs.policy);
  } catch (error) {
    throw new Error(`Keyturn does not accept it: ${messageOf(error)}`, { cause: error });
  }
  await target.write(POLICIES + name, { policy: theirs.policy });
  return { copied: true };
}

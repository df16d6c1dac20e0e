/** ACL policies, at `sys/policies/acl/` and at the older `sys/policy/`. */
import { messageOf } from '../../../../common/errors.js';
import type { SystemContext } from '../../core/context.js';
import { policyTextOf } from '../../core/hcl/parser.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { BUILT_IN_TEXTS } from '../../core/policies/built-in.js';
import { compiled, findPolicy, policies } from '../../core/policies/policies.js';
import type { Result } from '../../sdk/context.js';
import { badRequest } from '../../sdk/errors.js';
import { field } from '../../sdk/fields.js';
import { DEFAULT_POLICY, ROOT_POLICY, WRAPPING_POLICY } from '../../sdk/policy-names.js';
import { systemRoute } from '../route.js';

/** Each replica parses a policy on its event loop, at the first request that needs it. */
const MAX_POLICY_BYTES = 512 * 1024;

async function names({ root, namespace }: SystemContext): Promise<string[]> {
  const stored = await namespaceStorage(root, namespace).list(policies, '');
  const all = [...new Set([DEFAULT_POLICY, ...stored.map(([name]) => name)])].sort();
  return namespace.path === '' ? [...all, ROOT_POLICY] : all;
}

async function read({ root, namespace }: SystemContext, name: string): Promise<string | undefined> {
  if (name === ROOT_POLICY && namespace.path === '') return '';
  return (await findPolicy(root, namespace, name))?.text;
}

function write({ root, namespace }: SystemContext, name: string, given: string): void {
  if (/^\s|[\s/]$/.test(name))
    throw badRequest('a policy name cannot start with a space, or end in a space or a slash');
  if (given === '') throw badRequest("'policy' parameter not supplied or empty");
  if (name === ROOT_POLICY || name === WRAPPING_POLICY)
    throw badRequest(`cannot update "${name}" policy`);
  const record = { text: policyTextOf(given) };
  if (Buffer.byteLength(record.text) > MAX_POLICY_BYTES) {
    throw badRequest(`a policy can be at most ${MAX_POLICY_BYTES} bytes`);
  }
  try {
    compiled(record);
  } catch (error) {
    throw badRequest(`failed to parse policy: ${messageOf(error)}`);
  }
  namespaceStorage(root, namespace).put(policies, name, record);
}

function remove({ root, namespace }: SystemContext, input: { name: string }): void {
  const name = input.name.toLowerCase();
  if (name === DEFAULT_POLICY) throw badRequest('cannot delete default policy');
  if (name === ROOT_POLICY || BUILT_IN_TEXTS.has(name))
    throw badRequest(`cannot delete "${name}" policy`);
  namespaceStorage(root, namespace).delete(policies, name);
}

async function listTheOldWay(context: SystemContext): Promise<Result> {
  const keys = await names(context);
  return { data: { keys, policies: keys }, alsoAtTop: true };
}

const fields = {
  name: field.string('The name of the policy. Case does not matter.', ''),
  policy: field.string('The policy, in HCL or JSON, as it is or in base64.', ''),
};

export const policyRoutes = [
  systemRoute({
    pattern: 'policies/acl/',
    summary: 'List the ACL policies.',
    handlers: { list: async (context) => ({ data: { keys: await names(context) } }) },
  }),
  systemRoute({
    pattern: 'policies/acl/{name+}',
    caseless: true,
    summary: 'An ACL policy.',
    fields,
    handlers: {
      async read(context, input) {
        const name = input.name.toLowerCase();
        const policy = await read(context, name);
        return policy === undefined ? undefined : { data: { name, policy } };
      },
      write: (context, { name, policy }) => write(context, name.toLowerCase(), policy),
      delete: remove,
    },
  }),
  systemRoute({
    pattern: ['policy', 'policy/'],
    summary: 'List the ACL policies.',
    handlers: { read: listTheOldWay, list: listTheOldWay },
  }),
  systemRoute({
    pattern: 'policy/{name+}',
    caseless: true,
    summary: 'An ACL policy, in the older form.',
    fields: { ...fields, rules: field.string('The older name of policy.', '') },
    handlers: {
      async read(context, input) {
        const name = input.name.toLowerCase();
        const rules = await read(context, name);
        return rules === undefined ? undefined : { data: { name, rules }, alsoAtTop: true };
      },
      write(context, { name, policy, rules }) {
        write(context, name.toLowerCase(), policy || rules);
        if (!policy) context.warn("'rules' is deprecated, please use 'policy' instead");
      },
      delete: remove,
    },
  }),
];

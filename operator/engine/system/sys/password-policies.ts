/** `sys/policies/password/`: recipes for random passwords. */
import { messageOf } from '../../../../common/errors.js';
import { generatePassword } from '../../../../common/password.js';
import type { SystemContext } from '../../core/context.js';
import { policyTextOf } from '../../core/hcl/parser.js';
import { namespaceStorage } from '../../core/namespaces.js';
import { parsePasswordPolicy, type PasswordPolicy } from '../../core/password-policies.js';
import { listing } from '../../sdk/context.js';
import { listedError } from '../../sdk/errors.js';
import { field, pageFields } from '../../sdk/fields.js';
import { defineTable, type Storage } from '../../storage/table.js';
import { systemRoute } from '../route.js';

interface PasswordPolicyRecord extends PasswordPolicy {
  readonly text: string;
}

const passwordPolicies = defineTable<PasswordPolicyRecord>({
  prefix: 'password-policies/',
  format: 1,
});

const [MIN_LENGTH, MAX_LENGTH] = [4, 100];
const MAX_POLICY_LENGTH = 64 * 1024;

const storageOf = ({ root, namespace }: SystemContext): Storage =>
  namespaceStorage(root, namespace);

async function load(context: SystemContext, name: string): Promise<PasswordPolicyRecord> {
  const record = await storageOf(context).get(passwordPolicies, name);
  if (!record) throw listedError(404, 'policy does not exist');
  return record;
}

function recordOf(text: string): PasswordPolicyRecord {
  if (text === '') throw listedError(400, 'missing policy');
  if (text.length > MAX_POLICY_LENGTH) {
    throw listedError(400, `a password policy can be at most ${MAX_POLICY_LENGTH} characters`);
  }
  let policy: PasswordPolicy;
  try {
    policy = parsePasswordPolicy(text);
  } catch (error) {
    throw listedError(400, `invalid password policy: ${messageOf(error)}`);
  }
  if (policy.length < MIN_LENGTH || policy.length > MAX_LENGTH) {
    throw listedError(400, `passwords must be between ${MIN_LENGTH} and ${MAX_LENGTH} characters`);
  }
  return { ...policy, text };
}

export const passwordPolicyRoutes = [
  systemRoute({
    pattern: 'policies/password/',
    summary: 'List the password policies.',
    fields: pageFields,
    handlers: {
      list: async (context, page) =>
        listing(await storageOf(context).children(passwordPolicies, '', page)),
    },
  }),
  systemRoute({
    pattern: 'policies/password/{name}/generate',
    summary: 'Make a password by a policy.',
    handlers: {
      async read(context, { name }) {
        const { length, rules } = await load(context, name);
        return { data: { password: generatePassword(length, rules) } };
      },
    },
  }),
  systemRoute({
    pattern: 'policies/password/{name}',
    summary: 'A password policy.',
    fields: { policy: field.string('The policy, in HCL or JSON, as it is or in base64.', '') },
    handlers: {
      read: async (context, { name }) => ({ data: { policy: (await load(context, name)).text } }),
      write: (context, { name, policy }) =>
        storageOf(context).put(passwordPolicies, name, recordOf(policyTextOf(policy))),
      delete: (context, { name }) => storageOf(context).delete(passwordPolicies, name),
    },
  }),
];

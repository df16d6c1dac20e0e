/** The values of a KvSecret that come from outside the store. */
import { isUtf8 } from 'node:buffer';
import { member } from '../../../common/json.js';
import { parseEncryptedValue } from '../../../crds/encrypted-value.js';
import type { Source } from '../../../crds/kv-secret.js';
import { decryptValue } from '../manifest-key.js';
import type { ReconcileContext } from '../runtime/context.js';
import { NotReady, Stalled } from '../runtime/types.js';

/** Throws if any source fails, so that no version ever holds only some of the keys. */
export async function declaredValues(
  context: ReconcileContext<'KvSecret'>,
): Promise<Record<string, string>> {
  const values: [string, string][] = [];
  for (const [key, { value, secretKeyRef, encrypted }] of Object.entries(
    context.resource.spec.data,
  )) {
    const field = `spec.data.${key}`;
    if (value !== undefined) values.push([key, value]);
    if (secretKeyRef)
      values.push([key, text(field, await fromSecret(context, field, secretKeyRef))]);
    if (encrypted !== undefined)
      values.push([key, text(field, await open(context, field, encrypted))]);
  }
  return Object.fromEntries(values);
}

function text(field: string, bytes: Buffer): string {
  if (isUtf8(bytes)) return bytes.toString();
  throw new Stalled(
    'NotText',
    `${field}: the value is not UTF-8 text. Encode it, for example in base64.`,
  );
}

async function fromSecret(
  context: ReconcileContext<'KvSecret'>,
  field: string,
  { name, key }: NonNullable<Source['secretKeyRef']>,
): Promise<Buffer> {
  const secret = await context.readSecret(name);
  const value = secret && member(secret.data, key);
  if (value) return value;
  const missing = secret
    ? `the Secret "${name}" has no key "${key}"`
    : `there is no Secret "${name}"`;
  throw new NotReady('SourceNotFound', `${field}: ${missing}. Add it, or correct secretKeyRef.`);
}

async function open(
  context: ReconcileContext<'KvSecret'>,
  field: string,
  encrypted: string,
): Promise<Buffer> {
  const { namespace } = context.resource.metadata;
  const refusal = (cause: string): Stalled =>
    new Stalled(
      'CannotDecrypt',
      `${field}: ${cause}. Make it again with "keyturn encrypt --namespace ${namespace}" and ` +
        "the key in the SecretStore's status.publicKey.",
    );

  const value = parseEncryptedValue(encrypted);
  if (!value) throw refusal('this is not the whole output of "keyturn encrypt"');
  if (value.namespace !== namespace) throw refusal('it was encrypted for another namespace');
  const result = await decryptValue(context.api, value);
  if (result === 'unknown key') throw refusal('it was encrypted for a key that this engine lacks');
  if (result === 'altered') throw refusal('it was altered after it was encrypted');
  return result;
}

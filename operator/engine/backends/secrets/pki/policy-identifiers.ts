/** A role's certificate policies: each an OID, or JSON with an `oid`, a `cps` and a `notice`. */
import {
  isJsonArray,
  isJsonObject,
  type Json,
  parseInput,
  stringifyJson,
} from '../../../../../common/json.js';
import { isVisibleAscii } from '../../../../../common/x509/alt-names.js';
import { isOid } from '../../../../../common/x509/der.js';
import type { Policy } from '../../../../../common/x509/extensions.js';
import { badRequest } from '../../../sdk/errors.js';
import { field, type Field, toText } from '../../../sdk/fields.js';

const list = field.strings('OIDs, or a JSON list of objects with an oid, a cps and a notice.', []);

export const policiesField: Field<readonly string[], readonly string[]> = {
  ...list,
  coerce(value: Json) {
    // The command line sends a list as its JSON text, alone or as the one item of a list.
    const lone = isJsonArray(value) && value.length === 1 ? value[0] : value;
    const given = typeof lone === 'string' && /^\s*[[{]/.test(lone) ? parseInput(lone) : value;
    if (!isJsonArray(given) && !isJsonObject(given)) return list.coerce(given);
    return (isJsonArray(given) ? given : [given]).map((item) =>
      isJsonObject(item) ? stringifyJson(item) : toText(item),
    );
  },
};

export function parsePolicy(text: string): Policy {
  if (isOid(text)) return { oid: text };
  try {
    const { oid, cps = '', notice = '' } = parseInput(text) as Record<string, unknown>;
    if (typeof oid === 'string' && typeof cps === 'string' && typeof notice === 'string') {
      if (isOid(oid) && (cps === '' || isVisibleAscii(cps))) return { oid, cps, notice };
    }
  } catch {
    // Reported below.
  }
  throw badRequest(`the policy identifier ${text} is neither an OID nor an object with one as oid`);
}

/** Distinguished names. */
import { badRequest } from '../api/error.js';
import { element, Item, oid, sequence, TAG } from './der.js';

/** By Vault's names for them, in the order that they take in a name. */
const ATTRIBUTES = {
  country: ['C', '2.5.4.6'],
  province: ['ST', '2.5.4.8'],
  locality: ['L', '2.5.4.7'],
  street_address: ['STREET', '2.5.4.9'],
  postal_code: ['POSTALCODE', '2.5.4.17'],
  organization: ['O', '2.5.4.10'],
  ou: ['OU', '2.5.4.11'],
  common_name: ['CN', '2.5.4.3'],
  serial_number: ['SERIALNUMBER', '2.5.4.5'],
  user_ids: ['UID', '0.9.2342.19200300.100.1.1'],
} as const;

type Attribute = keyof typeof ATTRIBUTES;
export type Subject = Readonly<Partial<Record<Attribute, readonly string[]>>>;

const MAX_VALUES = 100;
const MAX_LENGTH = 1024;

function pair(attribute: Attribute, value: string): Buffer {
  // Some readers stop at a zero byte, and would see another name than the one that was checked.
  if (/[\p{Control}\p{Surrogate}]/u.test(value) || value.length > MAX_LENGTH) {
    throw badRequest(`${attribute} must be at most ${MAX_LENGTH} characters of printable text`);
  }
  const tag = /^[A-Za-z\d '()+,./:=?-]*$/.test(value) ? TAG.printable : TAG.utf8;
  return sequence(oid(ATTRIBUTES[attribute][1]), element(tag, Buffer.from(value)));
}

/** The values of an attribute share a set, as in Vault, so that the same input gives the same CA. */
export function encodeSubject(subject: Subject): Buffer {
  const sets = (Object.keys(ATTRIBUTES) as Attribute[]).flatMap((attribute) => {
    const values = [...new Set(subject[attribute])].filter((value) => value !== '');
    if (values.length > MAX_VALUES) {
      throw badRequest(`${attribute} can have at most ${MAX_VALUES} values`);
    }
    const pairs = values.map((value) => pair(attribute, value));
    if (attribute === 'user_ids') return pairs.map((one) => element(TAG.set, one));
    return pairs.length > 0 ? [element(TAG.set, ...pairs.sort((a, b) => a.compare(b)))] : [];
  });
  return sequence(...sets);
}

export function isEmptySubject(name: Buffer): boolean {
  return name.length === 2;
}

/** The last, where there are several. Empty when there is none. */
export function attributeOf(name: Item, attribute: Attribute): string {
  const pairs = name.of(TAG.sequence).parts.flatMap((set) => set.of(TAG.set).parts);
  return pairs.findLast((one) => one.at(0).oid === ATTRIBUTES[attribute][1])?.at(1).text ?? '';
}

/** As RFC 4514 writes it: `CN=Root,O=Shop`. */
export function formatSubject(name: Buffer): string {
  const format = (one: Item): string => {
    const id = one.at(0).oid;
    const label = Object.values(ATTRIBUTES).find((known) => known[1] === id)?.[0];
    const value = one.at(1);
    if (!label || (value.tag !== TAG.printable && value.tag !== TAG.utf8)) {
      return `${label ?? id}=#${value.bytes.toString('hex')}`;
    }
    return `${label}=${value.content.toString().replace(/[,+"\\<>;]|^[ #]| $/g, '\\$&')}`;
  };
  const sets = Item.read(name).parts.map((set) => set.parts.map(format).join('+'));
  return sets.reverse().join(',');
}

/** The annotations that ask for a certificate. */
import { isIP } from 'node:net';
import { parseDuration, SECOND } from '../duration.js';
import { orUndefined } from '../errors.js';
import { AnnotationError, type Annotations, type CertificateFile } from './files.js';

/** Among a certificate's names, this stands for the pod's address. */
export const POD_IP = '$POD_IP';

const MOST_NAMES = 100;
const DNS_NAME = /^(\*\.)?[a-z\d]([a-z\d.-]{0,251}[a-z\d])?$/i;

export function kindOfName(name: string): 'ip' | 'uri' | 'dns' | undefined {
  if (name === POD_IP || isIP(name)) return 'ip';
  if (/^[a-z][a-z\d+.-]*:\/\/[!-~]+$/i.test(name) && URL.canParse(name)) return 'uri';
  return DNS_NAME.test(name) ? 'dns' : undefined;
}

export function parseCertificate(file: string, annotations: Annotations): CertificateFile {
  const named = (setting: string): string => `keyturn.dev/${setting}-${file}`;
  const refuse = (setting: string, problem: string): never => {
    throw new AnnotationError(named(setting), problem);
  };
  for (const other of ['secret', 'template', 'format']) {
    if (Object.hasOwn(annotations, named(other))) refuse(other, `${file} is a certificate`);
  }

  const role = annotations[named('certificate')]?.trim() ?? '';
  if (!/^\w([-\w.]*\w)?$/.test(role)) refuse('certificate', "expected a role's name, such as web");
  const list = annotations[named('names')] ?? refuse('certificate', `needs ${named('names')}`);
  const names = [...new Set(list.split(/[\s,]+/).filter((name) => name !== ''))];
  if (names.length === 0 || names.length > MOST_NAMES) {
    refuse('names', `expected 1 to ${MOST_NAMES} names, separated by commas`);
  }
  const odd = names.find((name) => !kindOfName(name));
  if (odd !== undefined) {
    refuse('names', `${JSON.stringify(odd)} is no DNS name, IP address, URI or ${POD_IP}`);
  }

  const text = annotations[named('ttl')];
  if (text === undefined) return { file, role, names };
  const ttl = orUndefined(() => parseDuration(text.trim())) ?? 0;
  if (ttl < SECOND) refuse('ttl', 'expected a duration of 1s or more, such as 12h');
  return { file, role, names, ttl };
}

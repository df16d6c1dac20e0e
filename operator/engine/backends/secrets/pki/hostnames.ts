/** The syntax of host names. */
import { domainToASCII, domainToUnicode } from 'node:url';

/** Of ASCII alone: Unicode's rules would turn the Kelvin sign into a `k`. */
export function lowerCase(text: string): string {
  return text.replace(/[A-Z]+/g, (letters) => letters.toLowerCase());
}

/**
 * Spells international labels in Punycode. One that IDNA would first change into another, such as
 * one with a full-width dot, is left as it is, and so is no valid host name.
 */
function toAscii(host: string): string {
  const convert = (label: string): string => {
    if (/^[\0-\x7f]*$/.test(label) || label.length > 63) return label;
    const ascii = domainToASCII(label);
    return ascii.startsWith('xn--') && domainToUnicode(ascii) === lowerCase(label) ? ascii : label;
  };
  return host.split('.').map(convert).join('.');
}

const LABEL = /^[a-z\d]([a-z\d-]{0,61}[a-z\d])?$/i;

/** In ASCII, with no dot at the end. A `*` in the first label counts as a letter. */
export function isHostname(host: string): boolean {
  const [first = '', ...rest] = host.split('.');
  // Half of a Punycode label means nothing.
  if (/^xn--.*\*/i.test(first)) return false;
  return host.length <= 253 && [first.replace('*', 'a'), ...rest].every((one) => LABEL.test(one));
}

/** An email address has its domain converted, and a host name all of it. */
export function nameInAscii(name: string): string {
  const domainAt = name.lastIndexOf('@') + 1;
  return name.slice(0, domainAt) + toAscii(name.slice(domainAt));
}

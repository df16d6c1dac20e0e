/** The addresses from which a token may be used. */
import { BlockList, isIP } from 'node:net';
import { derivedFrom } from '../storage/table.js';
import { badRequest } from './errors.js';

const familyOf = (address: string): 'ipv4' | 'ipv6' => (isIP(address) === 4 ? 'ipv4' : 'ipv6');

const rangesOf = derivedFrom((cidrs: readonly string[]) => {
  const ranges = new BlockList();
  for (const cidr of cidrs) {
    const [, address = '', bits] = /^([\da-f.:]+)(?:\/(\d{1,3}))?$/i.exec(cidr) ?? [];
    const width = isIP(address) === 4 ? 32 : 128;
    if (isIP(address) === 0 || Number(bits ?? width) > width) {
      throw badRequest(`error parsing address "${cidr}": expected one such as 10.0.0.0/8`);
    }
    ranges.addSubnet(address, Number(bits ?? width), familyOf(address));
  }
  return ranges;
});

/** Throws a 400 unless each is an address or a CIDR block. */
export function checkCidrs(cidrs: readonly string[]): void {
  rangesOf(cidrs);
}

/** An empty list allows all. An unknown address is in no block. */
export function withinCidrs(cidrs: readonly string[], address: string | undefined): boolean {
  if (cidrs.length === 0) return true;
  return (
    address !== undefined &&
    isIP(address) !== 0 &&
    rangesOf(cidrs).check(address, familyOf(address))
  );
}

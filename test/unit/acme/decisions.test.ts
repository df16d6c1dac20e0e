/** Pure decisions. Nothing here opens a socket. */
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import {
  isUsableResolver,
  mayReach,
  redirectTarget,
  usableAddresses,
} from '../../../operator/engine/backends/secrets/pki/acme/addresses.js';
import { readIdentifiers } from '../../../operator/engine/backends/secrets/pki/acme/identifiers.js';
import {
  type Bucket,
  BUCKET_SIZE,
} from '../../../operator/engine/backends/secrets/pki/acme/nonces.js';
import {
  NONCE_LIFETIME,
  withSpent,
} from '../../../operator/engine/backends/secrets/pki/acme/nonces.js';
import {
  STRANGER_LIMITS,
  usageAfter,
} from '../../../operator/engine/backends/secrets/pki/acme/quota.js';

describe('addresses', () => {
  test.each([
    ...['169.254.169.254', '169.254.0.0', '0.0.0.0', '0.1.2.3', '224.0.0.1', '255.255.255.255'],
    ...['100.100.100.200', '168.63.129.16', '192.0.0.192', 'fd00:ec2::254', 'fd20:ce::254'],
    ...['::', 'fe80::1', 'FEBF::1', 'fec0::1', 'ff02::1', 'fd00::1%eth0', '::169.254.169.254'],
    ...['::ffff:169.254.169.254', '::ffff:a9fe:a9fe', '::ffff:127.0.0.1', '::ffff:0:a9fe:a9fe'],
    ...['64:ff9b::a9fe:a9fe', '2002:a9fe:a9fe::', '2001:0:1::1', 'a.test', ''],
  ])('%j is refused', (address) => expect(mayReach(address)).toBe(false));

  test.each([
    ...['10.0.0.1', '192.168.1.1', '100.64.0.1', '169.255.0.0', '203.0.113.7', '223.255.255.255'],
    ...['fd00::1', '2001:db8::1', '64:ff9b::cb00:7107', '127.0.0.1', '::1'],
  ])('%s is open', (address) => expect(mayReach(address)).toBe(true));

  test("of a host's addresses, the first four open ones are tried", () => {
    const mixed = ['169.254.169.254', '127.9.9.9', '::1', '10.0.0.1'];
    expect(usableAddresses(mixed)).toEqual(mixed.slice(1));
    expect(usableAddresses(Array(50).fill('10.0.0.1'))).toHaveLength(4);
  });

  test('a resolver is an open address, or any on the port of DNS', () => {
    const good = ['10.0.0.2:5353', '[fd00::2]:53', '127.0.0.1:8600', '169.254.20.10:53'];
    const bad = ['169.254.169.254:80', '[fe80::1]:80', 'dns.test:53', '10.0.0.2', '10.0.0.2:65536'];
    expect([...good, ...bad].filter(isUsableResolver)).toEqual(good);
  });

  test('a redirect keeps the path, and stays on the ports of HTTP and HTTPS', () => {
    const target = (location: string) => redirectTarget(location, new URL('http://a.test/x'), 80);
    expect(target('//b.test/x')?.href).toBe('http://b.test/x');
    expect(target('https://b.test:443/x')?.href).toBe('https://b.test/x');
    expect(mayReach(target('http://0xa9fea9fe/x')!.hostname)).toBe(false);
    for (const location of [
      ...['http://b.test:2379/x', 'https://b.test:80/x', '//b.test:443/x', 'http://u:p@b.test/x'],
      ...['/y', '/x?y', '/x/..', '/y/x', 'file:///x', 'ftp://b.test:80/x', 'http://['],
    ]) {
      expect(target(location), location).toBeUndefined();
    }
  });
});

describe('identifiers', () => {
  const read = (type: string, ...values: string[]) =>
    readIdentifiers(values.map((value) => ({ type, value }))).map(({ value }) => value);

  test('have one spelling each', () => {
    const names = ['a.test', '*.a.test', 'xn--bcher-kva.test', 'host'];
    expect(read('dns', 'A.Test', ...names)).toEqual(names);
    expect(read('ip', '2001:DB8:0::1', '2001:db8::1')).toEqual(['2001:db8::1']);
  });

  test.each([
    ...[
      '',
      '*',
      '*.',
      'a.*.test',
      '*.*.test',
      'a*.test',
      'a..test',
      'a.test.',
      '-a.test',
      'a_b.test',
    ],
    ...[
      'a.test:80',
      'a.test/x',
      'u@a.test',
      'a.test\n',
      'bücher.test',
      '\u212a.test',
      'xn--a.test',
    ],
    ...['10.0.0.1', '0xa9fea9fe', '2852039166', '*.10.1', `${'a'.repeat(64)}.test`],
  ])('%j is no DNS name', (name) => expect(() => read('dns', name)).toThrow('not a DNS name'));

  test('are refused with the cause', () => {
    expect(() => read('ip', '169.254.169.254')).toThrow('link-local');
    expect(() => read('ip', '010.0.0.1')).toThrow('not an address');
    expect(() => read('email', 'a@a.test')).toThrow('dns or ip');
    expect(() => read('dns', 'a.'.repeat(127))).toThrow('at most 253');
    expect(() => read('dns')).toThrow('1 to 100');
    expect(() => read('dns', ...Array(101).fill('a.test'))).toThrow('1 to 100');
  });
});

test('a bucket of nonces stays small and never takes one twice, whatever the clocks say', () => {
  const time = fc.integer({ min: 1, max: 2 * NONCE_LIFETIME });
  const uses = fc.array(fc.tuple(fc.integer({ min: 1, max: 400 }), time), { minLength: 300 });
  fc.assert(
    fc.property(uses, fc.boolean(), (sequence, isStill) => {
      let bucket: Bucket = { floor: 0, spent: [] };
      const taken: number[] = [];
      for (const [n, now] of sequence) {
        const next = withSpent(bucket, [n * 4000, String(n)], isStill ? 0 : now);
        if (next) taken.push(n);
        bucket = next ?? bucket;
      }
      expect(bucket.spent.length).toBeLessThanOrEqual(BUCKET_SIZE);
      expect(new Set(taken).size).toBe(taken.length);
      expect(withSpent(bucket, [401 * 4000, 'fresh'], 0)).toBeDefined();
    }),
    { numRuns: 30 },
  );
});

test("strangers' room is bounded, and can always be given back", () => {
  const full = STRANGER_LIMITS;
  expect(() => usageAfter(full, 'accounts', 1)).toThrow('at most 10000 accounts');
  const freed = usageAfter(full, 'identifiers', -5);
  expect(() => usageAfter(freed, 'identifiers', 6)).toThrow('at most 20000 identifiers');
  expect(usageAfter(freed, 'identifiers', 5)).toEqual(full);
});

/** Pure decisions. Nothing here opens a socket or looks a name up. */
import { describe, expect, test } from 'vitest';
import { outboundOf } from '../../../cli/flags/outbound.js';
import { type Limits, parseRule, refusalOf } from '../../../operator/engine/core/outbound/rules.js';

function judge(rules: string[], address: string, more: object = {}, limits: Partial<Limits> = {}) {
  const target = { namespace: 'shop/main/', host: address, address, port: 443, needsRule: true };
  const own = { allowLoopback: false, ownAddresses: [], ownServices: [] };
  return refusalOf({ ...target, ...more }, { rules: rules.map(parseRule), ...own, ...limits });
}

const EVERYTHING = ['*=*:*', '*=0.0.0.0/0:*', '*=[::/0]:*'];

describe('a rule', () => {
  test.each([
    ['shop/main', ['shop/main/']],
    ['shop/main/', ['shop/main/']],
    ['shop', ['shop/']],
    ['shop/*', ['shop/', 'shop/main/', 'shop/main2/', 'shop/main/below/']],
    ['*', ['shop/', 'shop/main/', 'shop/main2/', 'shop/main/below/', 'shop2/main/']],
  ])('for %s covers %j', (pattern, covered) => {
    const all = ['shop/', 'shop/main/', 'shop/main2/', 'shop/main/below/', 'shop2/main/'];
    const allowed = (namespace: string) => !judge([`${pattern}=*:*`], '10.0.0.1', { namespace });
    expect(all.filter(allowed)).toEqual(covered);
  });

  test.each([
    ['10.0.0.0/24:443', 'db.test', '10.0.0.255', true],
    ['10.0.0.0/24:443', 'db.test', '10.0.1.0', false],
    ['10.0.0.1:443', 'db.test', '10.0.0.1', true],
    ['10.0.0.1:444', 'db.test', '10.0.0.1', false],
    ['10.0.0.1:400-443', 'db.test', '10.0.0.1', true],
    ['10.0.0.1:444-500', 'db.test', '10.0.0.1', false],
    ['[fd00::/16]:*', 'db.test', 'FD00:0:0::1', true],
    ['[::/0]:*', 'db.test', '10.0.0.1', false],
    ['0.0.0.0/0:*', 'db.test', 'fd00::1', false],
    ['DB.test:443', 'db.test', '10.0.0.1', true],
    ['db.test:443', 'mydb.test', '10.0.0.1', false],
    ['*.shop.svc:443', 'a.b.shop.svc', '10.0.0.1', true],
    ['*.shop.svc:443', 'shop.svc', '10.0.0.1', false],
    ['*.shop.svc:443', 'db.myshop.svc', '10.0.0.1', false],
    ['10.0.0.0/8:443', '10.0.0.1.test', '192.168.0.1', false],
  ])('to %s, asked for %s at %s: %s', (to, host, address, isAllowed) =>
    expect(judge([`*=${to}`], address, { host }) === undefined).toBe(isAllowed),
  );

  test('must match in all its parts, which do not mix with those of another', () => {
    const rules = ['bank/*=10.0.0.1:443', 'shop/*=10.0.0.2:443', 'shop/*=10.0.0.1:80'];
    expect(judge(rules, '10.0.0.1')).toContain('may not connect');
  });

  test('that is missing is spelled out by the refusal', () => {
    expect(judge([], '10.0.0.1', { host: 'db.test' })).toBe(
      "the namespace shop/main/ may not connect to db.test:443 (10.0.0.1): an administrator can add shop/main=db.test:443 to --outbound-allow, or to the chart's outbound.allow",
    );
    for (const address of ['10.0.0.1', 'fd00::1']) {
      const [, rule] = /add (\S+)/.exec(judge([], address)!)!;
      expect(judge([rule!], address)).toBeUndefined();
    }
  });

  test('is not needed for a challenge', () =>
    expect(judge([], '10.0.0.1', { needsRule: false })).toBeUndefined());
});

describe('whatever the rules say', () => {
  const refuses = (cause: string, address: string, limits: Partial<Limits>, host = 'a.test') => {
    for (const needsRule of [true, false]) {
      expect(judge(EVERYTHING, address, { host, needsRule }, limits)).toContain(`it is ${cause}`);
    }
  };

  test.each([
    ...['169.254.169.254', '100.100.100.200', '168.63.129.16', '192.0.0.192', 'fd00:ec2::254'],
    ...['fd20:ce::254', '0.0.0.0', '::', '0:0:0:0:0:0:0:0', 'fe80::1', 'fd00::1%eth0', '224.0.0.1'],
    ...['::ffff:127.0.0.1', '::ffff:7f00:1', '::ffff:10.0.0.1', '::127.0.0.1', '2002:7f00:1::'],
    ...['64:ff9b::a9fe:a9fe', '64:ff9b::7f00:1', '0x7f.1', ''],
  ])('%j is reserved, even with loopback allowed', (address) =>
    refuses('a link-local or reserved address', address, { allowLoopback: true }),
  );

  test.each([
    ...['127.0.0.1', '127.200.0.9', '::1', '0:0:0:0:0:0:0:1'],
    ...['10.1.0.7', '64:ff9b::a01:7', 'fd00:0::7'],
  ])("%s is the engine's own, unless loopback is allowed", (address) => {
    const ownAddresses = ['10.1.0.7', 'fd00::7'];
    refuses("the engine's own address", address, { ownAddresses });
    expect(judge([], address, {}, { ownAddresses, allowLoopback: true })).toBeUndefined();
  });

  test('etcd and the API server are known by name and by address', () => {
    const ownServices = [
      { name: 'etcd', hosts: ['etcd-0.svc', '10.1.0.9', '127.0.0.1'] },
      { name: 'the API server', hosts: ['fd00::1'] },
    ];
    const limits = { ownServices, allowLoopback: true };
    refuses('etcd', '10.1.0.9', limits);
    refuses('etcd', '64:ff9b::10.1.0.9', limits);
    refuses('etcd', '127.0.0.1', limits);
    refuses('etcd', '10.1.0.10', limits, 'etcd-0.svc');
    refuses('the API server', 'FD00:0::0:1', limits);
    expect(judge(EVERYTHING, '10.1.0.10', {}, limits)).toBeUndefined();
  });
});

describe('the flags', () => {
  test('take lists, and can be repeated', () =>
    expect(outboundOf({ outboundAllow: ['a=b:1, c=d:2', 'e=f:3', ''] }).rules).toHaveLength(3));

  test.each([
    ...['shop/main', 'db:5432', 'shop=db', 'shop=fd00::1:5432', 'shop=https://db:443'].map(
      (rule) => [rule, 'expected NAMESPACE=HOST:PORT'],
    ),
    ...['sh*p', '*/main', '/', 'a//b', 'root'].map((one) => [`${one}=db:1`, 'not a namespace']),
    ...['10.0.0.256', '10.0.0', '10.0.0.0/33', 'a.*.test', '*db', 'db/8'].map((host) => [
      `shop=${host}:1`,
      'no host name, address or CIDR block',
    ]),
    ...['0', '65536', '9-8', 'http'].map((port) => [`shop=db:${port}`, 'not a port']),
    ...['127.0.0.1', '[::1]', 'localhost', '169.254.0.0/16', '[::ffff:10.0.0.1]'].map((host) => [
      `shop=${host}:1`,
      'which no rule can allow',
    ]),
  ])('refuse the rule %s: %s', (rule, cause) => {
    const parse = () => outboundOf({ outboundAllow: [`a=b:1,${rule}`] });
    expect(parse).toThrow(`--outbound-allow ${rule}: `);
    expect(parse).toThrow(cause);
  });

  test('keep loopback and the named hosts from the proxy', () => {
    const flags = { outboundProxy: 'http://proxy:3128', outboundNoProxy: ['*.svc,10.0.0.0/8'] };
    const direct = ['localhost', '127.0.0.2', '::1', 'db.shop.svc', '10.1.1.1'];
    const isDirect = (host: string) => outboundOf(flags).proxy!.except.some((has) => has(host));
    expect([...direct, 'a.test', '192.168.0.1'].filter(isDirect)).toEqual(direct);
  });

  test('refuse a proxy that cannot be honoured, and do not repeat its password', () => {
    for (const outboundProxy of ['proxy:3128', 'https://proxy', 'http://u:hunter2@proxy']) {
      expect(() => outboundOf({ outboundProxy })).toThrow(/^--outbound-proxy must be (?!.*hunter)/);
    }
    expect(() => outboundOf({ outboundNoProxy: ['a.test'] })).toThrow('needs --outbound-proxy');
  });
});

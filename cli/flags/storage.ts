/** The flags that say where the engine keeps its data, and how much of it. */
import { readFileSync } from 'node:fs';
import type { Option } from 'commander';
import { blaming, UsageError } from '../../common/errors.js';
import { DEFAULT_CUBBYHOLE_MIB } from '../../operator/engine/core/tokens/cubbyhole.js';
import type { EtcdOptions } from '../../operator/engine/storage/etcd/members.js';
import type { StoreOptions } from '../../operator/engine/storage/open.js';
import { flag, parseCount } from './values.js';

export interface EtcdFlags {
  readonly etcd?: readonly string[];
  readonly etcdPrefix: string;
  readonly etcdCa?: string;
  readonly etcdCert?: string;
  readonly etcdKey?: string;
  readonly etcdQuotaMib?: number;
}

export interface StorageFlags extends EtcdFlags {
  readonly dataDir?: string;
}

export interface CapacityFlags {
  readonly maxCubbyholeMib: number;
}

function parseEndpoints(text: string): string[] {
  const endpoints = text.split(',').map((endpoint) => endpoint.trim().replace(/\/$/, ''));
  if (
    !endpoints.every((endpoint) => /^https?:\/\/(\[[\da-f:.]+\]|[\w.-]+):\d{1,5}$/i.test(endpoint))
  ) {
    throw new UsageError('expected URLs with a port, such as http://127.0.0.1:2379');
  }
  return endpoints;
}

function parsePrefix(text: string): string {
  if (text === '') throw new UsageError('the prefix cannot be empty');
  return text;
}

export function etcdFlags(): Option[] {
  return [
    flag('--etcd <urls>', 'the members of an etcd cluster, separated by commas', parseEndpoints),
    flag('--etcd-prefix <prefix>', 'the prefix of all keys in etcd', parsePrefix).default(
      'keyturn',
    ),
    flag('--etcd-ca <file>', "the CA of etcd's certificates"),
    flag('--etcd-cert <file>', 'a client certificate for etcd'),
    flag('--etcd-key <file>', 'the private key of --etcd-cert'),
  ];
}

/** For the commands that serve requests. */
export function capacityFlags(): Option[] {
  return [
    flag(
      '--etcd-quota-mib <count>',
      "etcd's quota, if it does not tell it or Keyturn is to stay below a smaller one",
      parseCount,
    ),
    flag(
      '--max-cubbyhole-mib <count>',
      "the most MiB that one token's cubbyhole holds",
      parseCount,
    ).default(DEFAULT_CUBBYHOLE_MIB),
  ];
}

export function readFlagFile(name: string, path: string): Buffer {
  return blaming(`cannot read the file of ${name}`, () => readFileSync(path));
}

export function etcdQuotaOf({ etcdQuotaMib }: EtcdFlags): number | undefined {
  return etcdQuotaMib && etcdQuotaMib * 2 ** 20;
}

/** Undefined without `--etcd`. The files are read again for each new connection. */
export function etcdOptions(flags: EtcdFlags): EtcdOptions | undefined {
  const { etcd: endpoints, etcdPrefix: prefix, etcdCa: ca, etcdCert: cert, etcdKey: key } = flags;
  const quota = etcdQuotaOf(flags);
  if (quota && !endpoints) throw new UsageError('--etcd-quota-mib needs --etcd');
  if (!endpoints) return undefined;
  if (!cert !== !key) throw new UsageError('--etcd-cert and --etcd-key go together');
  const secure = endpoints.filter((endpoint) => /^https/i.test(endpoint)).length;
  if (secure === 0 && !ca && !cert) return { endpoints, prefix, quota };
  if (secure < endpoints.length)
    throw new UsageError('with TLS, every URL of --etcd must be https');
  if (!ca) throw new UsageError('an https URL in --etcd needs --etcd-ca');
  const tls = (): { ca: Buffer; cert?: Buffer; key?: Buffer } => ({
    ca: readFlagFile('--etcd-ca', ca),
    cert: cert ? readFlagFile('--etcd-cert', cert) : undefined,
    key: key ? readFlagFile('--etcd-key', key) : undefined,
  });
  tls();
  return { endpoints, prefix, quota, tls };
}

export function storageOf(flags: StorageFlags): StoreOptions {
  const { dataDir } = flags;
  const etcd = etcdOptions(flags);
  if (etcd && !dataDir) return { etcd };
  if (dataDir && !etcd) return { dataDir };
  throw new UsageError('say where the data goes, with one of --etcd and --data-dir');
}

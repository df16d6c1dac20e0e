/** Keeps the operator's and etcd's certificates in Secrets. Every replica runs this. */
import { UsageError } from '../../common/errors.js';
import { ETCD_SERVICE, NAME, SECRETS, serviceHost } from './names.js';
import type { Fields, OwnSecrets } from './own-secrets.js';
import { commonNameOf, covers, type Identity, isDue, isKeyPair, isSignedBy } from './x509.js';
import { issue, type KeyPair, makeAuthority } from './x509.js';

export interface Credentials extends KeyPair {
  readonly ca: string;
}

export interface Certificates {
  readonly serving: Credentials;
  /** To reach etcd with, where the operator issues its certificates. */
  readonly etcd?: Credentials;
}

export interface CertificateSettings {
  /** A Secret that someone else keeps, to serve with. */
  readonly tlsSecret?: string;
  /** More names for the serving certificate that the operator issues. */
  readonly tlsHosts: readonly string[];
  /** Issue the certificates of the chart's etcd, and one to reach it with. */
  readonly issueEtcdCertificates: boolean;
}

const TLS_SECRET = 'kubernetes.io/tls';

/** Makes what is missing and renews what is due. Otherwise it writes nothing. */
export async function ensureCertificates(
  secrets: OwnSecrets,
  settings: CertificateSettings,
  now: number,
): Promise<Certificates> {
  return {
    serving: await servingCredentials(secrets, settings, now),
    etcd: settings.issueEtcdCertificates ? await etcdCredentials(secrets, now) : undefined,
  };
}

async function servingCredentials(
  secrets: OwnSecrets,
  { tlsSecret, tlsHosts }: CertificateSettings,
  now: number,
): Promise<Credentials> {
  const host = serviceHost(secrets.namespace);
  if (tlsSecret !== undefined) {
    const supplied = await readSupplied(secrets, tlsSecret);
    if (covers(supplied.cert, host)) return supplied;
    throw new UsageError(`the certificate in ${secrets.describe(tlsSecret)} must name ${host}`);
  }
  const authority = await ensureAuthority(secrets, SECRETS.ca, now);
  // The loopback names are for `kubectl port-forward`.
  const hosts = [host, `${host}.cluster.local`, 'localhost', '127.0.0.1', ...tlsHosts];
  const identity = { commonName: NAME, hosts, usages: ['serverAuth'] } as const;
  return ensureLeaf(secrets, SECRETS.serving, authority, identity, now);
}

async function etcdCredentials(secrets: OwnSecrets, now: number): Promise<Credentials> {
  // An authority of its own, so that no certificate made for another purpose opens etcd.
  const authority = await ensureAuthority(secrets, SECRETS.etcdCa, now);
  const member: Identity = {
    commonName: ETCD_SERVICE,
    hosts: [`*.${ETCD_SERVICE}.${secrets.namespace}.svc`, 'localhost', '127.0.0.1'],
    usages: ['serverAuth', 'clientAuth'],
  };
  await ensureLeaf(secrets, SECRETS.etcdMember, authority, member, now);
  const client: Identity = { commonName: NAME, hosts: [], usages: ['clientAuth'] };
  return ensureLeaf(secrets, SECRETS.etcdClient, authority, client, now);
}

async function ensureAuthority(secrets: OwnSecrets, name: string, now: number): Promise<KeyPair> {
  const decide = async (present: Fields | undefined): Promise<Fields> => {
    if (!present) return toFields(await makeAuthority(name, now));
    const pair = fromFields(present);
    // Replacing it would cut off every running sidecar, or etcd. That is for a person to choose.
    if (!isKeyPair(pair)) {
      throw new UsageError(
        `${secrets.describe(name)} is damaged: restore it, or delete it to get a new authority`,
      );
    }
    if (!isDue(pair.cert, now)) return present;
    return toFields(await makeAuthority(commonNameOf(pair), now, pair.key));
  };
  return fromFields(await secrets.settle(name, decide, TLS_SECRET));
}

async function ensureLeaf(
  secrets: OwnSecrets,
  name: string,
  authority: KeyPair,
  identity: Identity,
  now: number,
): Promise<Credentials> {
  // A name too many is no reason to issue: replicas of two releases would undo each other's work.
  const isSound = (leaf: Credentials): boolean =>
    isKeyPair(leaf) &&
    leaf.ca === authority.cert &&
    isSignedBy(leaf.cert, authority.cert) &&
    identity.hosts.every((host) => covers(leaf.cert, host)) &&
    !isDue(leaf.cert, now);
  const decide = async (present: Fields | undefined): Promise<Fields> =>
    present && isSound(fromFields(present))
      ? present
      : { ...toFields(await issue(authority, identity, now)), 'ca.crt': authority.cert };
  return fromFields(await secrets.settle(name, decide, TLS_SECRET));
}

async function readSupplied(secrets: OwnSecrets, name: string): Promise<Credentials> {
  const fields = await secrets.read(name);
  // Not a UsageError: its issuer may be about to make it.
  if (!fields) throw new Error(`${secrets.describe(name)} does not exist`);
  const credentials = fromFields(fields);
  if (isKeyPair(credentials) && credentials.ca.includes('BEGIN CERTIFICATE')) return credentials;
  throw new UsageError(
    `${secrets.describe(name)} must hold ca.crt, tls.crt and the matching tls.key, in PEM`,
  );
}

function fromFields(fields: Fields): Credentials {
  return {
    ca: fields['ca.crt'] ?? '',
    cert: fields['tls.crt'] ?? '',
    key: fields['tls.key'] ?? '',
  };
}

function toFields({ cert, key }: KeyPair): Fields {
  return { 'tls.crt': cert, 'tls.key': key };
}

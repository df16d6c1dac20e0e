/** The objects that the chart and the operator both know by name. A cluster has one Keyturn. */

/** The Service, the Lease and both webhook configurations. */
export const NAME = 'keyturn';
export const SERVICE_PORT = 8200;
export const ETCD_SERVICE = 'keyturn-etcd';

export const SECRETS = {
  seal: 'keyturn-seal',
  recovery: 'keyturn-recovery',
  ca: 'keyturn-ca',
  serving: 'keyturn-tls',
  etcdCa: 'keyturn-etcd-ca',
  etcdMember: 'keyturn-etcd-tls',
  etcdClient: 'keyturn-etcd-client-tls',
} as const;

/** The name by which the API server and the sidecars call the operator. */
export function serviceHost(namespace: string): string {
  return `${NAME}.${namespace}.svc`;
}

import { networkInterfaces } from 'node:os';
import { Command } from 'commander';
import { type ListenAddress, parseListenAddress } from '../../common/address.js';
import { parseDuration, SECOND } from '../../common/duration.js';
import { UsageError } from '../../common/errors.js';
import { isJsonObject, parseJson, stringifyJson } from '../../common/json.js';
import { createLogger, type LogLevel } from '../../common/logger.js';
import { SERVICE_PORT } from '../../operator/bootstrap/names.js';
import type { ObjectKey } from '../../operator/cluster/port.js';
import type { AutoSeal } from '../../operator/engine/core/seal/auto.js';
import type { EtcdOptions } from '../../operator/engine/storage/etcd/members.js';
import type { Limits } from '../../operator/http/limits.js';
import type { Resources } from '../../operator/webhook/tuning.js';
import { limitFlags } from '../flags/limits.js';
import { outboundFlags, outboundOf } from '../flags/outbound.js';
import { type TransitSealFlags, transitSealFlags, transitSealOf } from '../flags/seal.js';
import {
  type CapacityFlags,
  capacityFlags,
  type EtcdFlags,
  etcdFlags,
  etcdOptions,
  etcdQuotaOf,
} from '../flags/storage.js';
import { flag, kubeconfigFlag, logLevelFlag, parseCount, vaultAgentFlag } from '../flags/values.js';
import { terminated } from '../signals.js';

const SEAL_TYPES = ['secret', 'shamir', 'transit'] as const;
type SealType = (typeof SEAL_TYPES)[number];

interface Flags extends EtcdFlags, CapacityFlags, TransitSealFlags, Limits {
  readonly kubeconfig?: string;
  readonly namespace: string;
  readonly listen?: ListenAddress;
  readonly etcdCertificates: 'files' | 'issue';
  readonly tlsSecret?: string;
  readonly tlsHosts: string[];
  readonly administrators: string[];
  readonly seal: SealType;
  readonly oldSeal?: SealType;
  readonly recoveryShares: number;
  readonly recoveryThreshold: number;
  readonly kubernetesSecrets: 'on' | 'off';
  readonly auditStdout: 'on' | 'off';
  readonly backups: 'on' | 'off';
  readonly sidecarImage: string;
  readonly sidecarImagePullPolicy: string;
  readonly sidecarImagePullSecrets: string[];
  readonly sidecarResources: Resources;
  readonly vaultAgentStore?: string;
  readonly shutdownDelay: number;
  readonly logLevel: LogLevel;
}

const list: typeof flag = (syntax, description) =>
  flag(syntax, description, (text) => text.split(',').filter(Boolean)).default([], 'none');

const options = [
  kubeconfigFlag(),
  flag(
    '--namespace <name>',
    "the namespace of Keyturn's Service, Secrets and Lease",
  ).makeOptionMandatory(),
  flag(
    '--listen <host:port>',
    `where to serve (default: port ${SERVICE_PORT} of every address)`,
    parseListenAddress,
  ),
  ...etcdFlags(),
  flag(
    '--etcd-certificates <source>',
    "whether to issue certificates for the chart's etcd, or to read a client certificate from files",
  )
    .choices(['files', 'issue'])
    .default('files'),
  flag('--tls-secret <name>', 'serve with the certificate in this Secret, and issue none'),
  list('--tls-hosts <hosts>', 'more names for the certificate that is issued'),
  list(
    '--administrators <accounts>',
    'ServiceAccounts that may do everything: [NAMESPACE/]NAME,...',
  ),
  flag('--seal <type>', 'what unseals: a key in a Secret, shares, or a transit key')
    .choices(SEAL_TYPES)
    .default('secret'),
  flag('--old-seal <type>', 'the type of the old seal, while you change the seal').choices(
    SEAL_TYPES,
  ),
  ...transitSealFlags(),
  flag(
    '--recovery-shares <count>',
    'how many recovery shares to make at the first start',
    parseCount,
  ).default(5),
  flag('--recovery-threshold <count>', 'how many recovery shares are a quorum', parseCount).default(
    3,
  ),
  flag('--kubernetes-secrets <state>', 'whether KvSecrets may read and write Kubernetes Secrets')
    .choices(['on', 'off'])
    .default('on'),
  flag('--audit-stdout <state>', 'whether to keep an audit device that writes to standard output')
    .choices(['on', 'off'])
    .default('off'),
  flag('--backups <state>', 'whether backups are taken, so that rotations wait for them')
    .choices(['on', 'off'])
    .default('off'),
  flag('--sidecar-image <image>', "the sidecar's image").makeOptionMandatory(),
  flag('--sidecar-image-pull-policy <policy>', "when to pull the sidecar's image")
    .choices(['Always', 'IfNotPresent', 'Never'])
    .default('IfNotPresent'),
  list(
    '--sidecar-image-pull-secrets <names>',
    "image pull Secrets for the sidecar, in the pod's namespace",
  ),
  flag('--sidecar-resources <json>', "the sidecar's requests and limits", parseResources).default(
    {},
    'none',
  ),
  vaultAgentFlag(),
  flag(
    '--shutdown-delay <duration>',
    'how long to keep serving after SIGTERM',
    parseDuration,
  ).default(5 * SECOND, '5s'),
  ...outboundFlags(),
  ...limitFlags(),
  ...capacityFlags(),
  logLevelFlag(),
];

export const operatorCommand = new Command('operator')
  .description('Run in a cluster: the engine, the controllers and the webhooks.')
  .action(run);
for (const option of options) operatorCommand.addOption(option);

async function run(flags: Flags): Promise<void> {
  const stopping = new AbortController();
  void terminated().then(() => stopping.abort());
  if (flags.oldSeal === flags.seal && flags.seal !== 'transit') {
    throw new UsageError('--old-seal must differ from --seal');
  }
  const settings = {
    ...flags,
    limits: flags,
    outbound: outboundOf(flags),
    seal: await sealChoiceOf(flags, 'seal', flags.seal),
    oldSeal: await sealChoiceOf(flags, 'oldSeal', flags.oldSeal),
    listen: flags.listen ?? { host: wildcardHost(), port: SERVICE_PORT },
    etcd: etcdOf(flags),
    issueEtcdCertificates: flags.etcdCertificates === 'issue',
    recovery: { shares: flags.recoveryShares, threshold: flags.recoveryThreshold },
    administrators: flags.administrators.map((account) => parseAccount(account, flags.namespace)),
    kubernetesSecrets: flags.kubernetesSecrets === 'on',
    auditStdout: flags.auditStdout === 'on',
    backups: flags.backups === 'on',
    sidecar: {
      image: flags.sidecarImage,
      imagePullPolicy: flags.sidecarImagePullPolicy,
      imagePullSecrets: flags.sidecarImagePullSecrets,
      resources: flags.sidecarResources,
      vaultAgentStore: flags.vaultAgentStore,
    },
    logger: createLogger(flags.logLevel),
  };
  const { runOperator } = await import('../../operator/operator.js');
  await runOperator(settings, stopping.signal);
}

async function sealChoiceOf<Type extends SealType | undefined>(
  flags: Flags,
  which: 'seal' | 'oldSeal',
  type: Type,
): Promise<Exclude<Type, 'transit'> | AutoSeal> {
  const transit = await transitSealOf(flags, which);
  if (type === 'transit' && transit) return transit;
  if (type !== 'transit' && !transit) return type as Exclude<Type, 'transit'>;
  const name = which === 'seal' ? '--seal' : '--old-seal';
  throw new UsageError(`${name}=transit and ${name}-transit-key go together`);
}

function etcdOf(flags: Flags): EtcdOptions {
  const { etcd: endpoints, etcdPrefix: prefix } = flags;
  if (endpoints && flags.etcdCertificates === 'issue')
    return { endpoints, prefix, quota: etcdQuotaOf(flags) };
  const etcd = etcdOptions(flags);
  if (!etcd) throw new UsageError('say where the data goes, with --etcd');
  return etcd;
}

/** `::` takes IPv4 too, but cannot be bound where IPv6 is turned off. */
function wildcardHost(): string {
  const addresses = Object.values(networkInterfaces()).flat();
  return addresses.some((address) => address?.family === 'IPv6') ? '::' : '0.0.0.0';
}

/** Strict, because a `*` in a role would let every account in. */
function parseAccount(text: string, ownNamespace: string): ObjectKey {
  const [, namespace = ownNamespace, name] = /^(?:([a-z\d-]+)\/)?([a-z\d.-]+)$/.exec(text) ?? [];
  if (name !== undefined) return { namespace, name };
  throw new UsageError(`--administrators: expected NAME or NAMESPACE/NAME, and got "${text}"`);
}

function parseResources(text: string): Resources {
  const malformed = new UsageError('expected JSON such as {"limits": {"memory": "256Mi"}}');
  const resources = parseJson(text);
  if (!isJsonObject(resources)) throw malformed;
  const groups = Object.entries(resources).map(([group, sizes]) => {
    if (!['requests', 'limits'].includes(group) || !isJsonObject(sizes)) throw malformed;
    const asText = Object.entries(sizes).map(([name, size]) => [
      name,
      typeof size === 'string' ? size : stringifyJson(size),
    ]);
    return [group, Object.fromEntries(asText) as Record<string, string>];
  });
  return Object.fromEntries(groups) as Resources;
}

import { isAbsolute } from 'node:path';
import { Command } from 'commander';
import { type ListenAddress, parseListenAddress } from '../../common/address.js';
import {
  type Annotations,
  parseAnnotations,
  type PodSettings,
  STORE_ANNOTATION,
} from '../../common/annotations/index.js';
import { UsageError } from '../../common/errors.js';
import { isJsonArray, isJsonObject, parseJson } from '../../common/json.js';
import { createLogger, type LogLevel } from '../../common/logger.js';
import { PROXY_ADDRESS, type RewrapMount, SECRETS_DIR, TEMPLATES_DIR } from '../../common/pod.js';
import { flag, listenFlag, logLevelFlag } from '../flags/values.js';
import { terminated } from '../signals.js';

interface Flags {
  readonly engine: string;
  readonly caFile?: string;
  readonly tokenFile: string;
  readonly podNamespace: string;
  readonly serviceAccount: string;
  readonly annotations: PodSettings;
  readonly secretsDir: string;
  readonly rewrapMounts: RewrapMount[];
  readonly listen: ListenAddress;
  readonly probeListen?: ListenAddress;
  readonly logLevel: LogLevel;
}

const required: typeof flag = (...args) => flag(...args).makeOptionMandatory();

export const sidecarCommand = new Command('sidecar')
  .description('Run in a pod: serve the API on loopback, render secrets, rewrap ciphertexts.')
  .addOption(required('--engine <url>', "the engine's address"))
  .addOption(
    flag('--ca-file <file>', "CA certificates for the engine's TLS; read for each new connection"),
  )
  .addOption(required('--token-file <file>', 'the ServiceAccount token; read at each login'))
  .addOption(required('--pod-namespace <name>', "the pod's Kubernetes namespace"))
  .addOption(required('--service-account <name>', "the pod's ServiceAccount"))
  .addOption(required('--annotations <json>', "the pod's annotations, as an object", parseSettings))
  .addOption(flag('--secrets-dir <dir>', 'where to render secrets').default(SECRETS_DIR))
  .addOption(
    flag(
      '--rewrap-mounts <json>',
      'folders for file targets: [{"mountPath": as the app sees it, "dir": as seen here}]',
      parseMounts,
    ).default([], 'none'),
  )
  .addOption(
    listenFlag(
      '--listen <host:port>',
      "where to serve the app's API; must be a loopback address",
      PROXY_ADDRESS,
    ),
  )
  .addOption(
    flag(
      '--probe-listen <host:port>',
      'where to serve /live, /ready and /metrics',
      parseListenAddress,
    ),
  )
  .addOption(logLevelFlag())
  .action(async ({ engine, annotations, tokenFile, logLevel, ...flags }: Flags) => {
    const { readFile } = await import('node:fs/promises');
    const { startSidecar } = await import('../../sidecar/sidecar.js');
    const stop = terminated();
    const sidecar = await startSidecar({
      ...flags,
      address: engine,
      settings: annotations,
      templatesDir: TEMPLATES_DIR,
      environment: process.env,
      sendsSignals: true,
      readJwt: () => readFile(tokenFile, 'utf8'),
      logger: createLogger(logLevel),
    });
    await stop;
    await sidecar.close();
  });

function parseSettings(text: string): PodSettings {
  const annotations = parseJson(text);
  const given = (isJsonObject(annotations) ? annotations : {}) as Annotations;
  // The webhook passes Vault Agent's annotations on only where they count.
  const settings = parseAnnotations(given, given[STORE_ANNOTATION]);
  if (!settings) throw new UsageError(`expected a JSON object that has ${STORE_ANNOTATION}`);
  return settings;
}

function parseMounts(text: string): RewrapMount[] {
  const mounts = parseJson(text);
  const malformed = new UsageError('expected a JSON list of {"mountPath", "dir"}, both absolute');
  if (!isJsonArray(mounts)) throw malformed;
  return mounts.map((mount) => {
    if (!isJsonObject(mount)) throw malformed;
    const { mountPath, dir, nested } = mount;
    if (typeof mountPath !== 'string' || typeof dir !== 'string') throw malformed;
    if (!isAbsolute(mountPath) || !isAbsolute(dir)) throw malformed;
    if (nested === undefined) return { mountPath, dir };
    if (isJsonArray(nested) && nested.every((path) => typeof path === 'string')) {
      return { mountPath, dir, nested };
    }
    throw new UsageError('expected "nested" to be a list of paths');
  });
}

import { hostname } from 'node:os';
import { createSecureContext, type SecureContextOptions } from 'node:tls';
import { Command } from 'commander';
import type { ListenAddress } from '../../common/address.js';
import { blaming, UsageError } from '../../common/errors.js';
import { createLogger, type LogLevel } from '../../common/logger.js';
import type { Limits } from '../../operator/http/limits.js';
import { Load } from '../../operator/http/load.js';
import { limitFlags } from '../flags/limits.js';
import { outboundFlags, outboundOf } from '../flags/outbound.js';
import { type SealFlags, sealFlags, sealsOf } from '../flags/seal.js';
import {
  type CapacityFlags,
  capacityFlags,
  etcdFlags,
  readFlagFile,
  type StorageFlags,
  storageOf,
} from '../flags/storage.js';
import { flag, listenFlag, logLevelFlag } from '../flags/values.js';
import { terminated } from '../signals.js';

interface ServerFlags extends StorageFlags, CapacityFlags, SealFlags, Limits {
  readonly listen: ListenAddress;
  readonly tlsCert?: string;
  readonly tlsKey?: string;
  readonly recovery?: boolean;
  readonly logLevel: LogLevel;
}

export const serverCommand = new Command('server')
  .description('Run the engine alone. It starts uninitialised and sealed.')
  .addOption(listenFlag('--listen <host:port>', 'where to serve the API', '127.0.0.1:8200'))
  .addOption(flag('--data-dir <dir>', 'keep the data in this folder, for one replica'));
for (const option of [
  ...etcdFlags(),
  ...sealFlags(),
  ...outboundFlags(),
  ...limitFlags(),
  ...capacityFlags(),
])
  serverCommand.addOption(option);
serverCommand
  .addOption(flag('--tls-cert <file>', 'serve HTTPS with this certificate; SIGHUP reads it again'))
  .addOption(flag('--tls-key <file>', 'the private key of --tls-cert'))
  .addOption(
    flag('--recovery', 'recovery mode: serve only sys/raw, so that a quorum can repair records'),
  )
  .addOption(logLevelFlag())
  .action(run);

async function run(flags: ServerFlags): Promise<void> {
  const storage = storageOf(flags);
  const { maxCubbyholeMib } = flags;
  const tls = tlsOf(flags);
  const outbound = outboundOf(flags);
  const [{ openStore }, { Engine }, { RecoveryEngine }, { serveApi }, { withConsole }] =
    await Promise.all([
      import('../../operator/engine/storage/open.js'),
      import('../../operator/engine/engine.js'),
      import('../../operator/engine/system/recovery/engine.js'),
      import('../../operator/http/server.js'),
      import('../../operator/console/serve.js'),
    ]);
  const { SYSTEM_TIMERS: timers } = await import('../../operator/engine/core/clock.js');
  const seals = await sealsOf(flags);
  if (flags.recovery && seals.oldSeal) throw new UsageError('--recovery cannot change the seal');
  const logger = createLogger(flags.logLevel);

  const store = await openStore(storage, logger);
  const engine = flags.recovery
    ? new RecoveryEngine({ store, logger, ...seals })
    : await Engine.start({ store, logger, outbound, timers, maxCubbyholeMib, ...seals });
  const load = new Load(logger, flags);
  const fallback = flags.recovery ? undefined : withConsole();
  const server = await serveApi({ engine, load, listen: flags.listen, tls, logger, fallback });
  if (engine instanceof Engine) engine.presence.start(`${hostname()}:${server.address.port}`);
  process.on('SIGHUP', () => {
    if (engine instanceof Engine) engine.reopenAuditDevices();
    try {
      const renewed = tlsOf(flags);
      if (renewed) server.setTls(renewed);
    } catch (error) {
      logger.error({ err: error }, 'kept the old certificate');
    }
  });
  const stop = terminated();
  logger.info({ url: server.url, storage: store.type }, 'listening');

  await stop;
  await server.close();
  await engine.close();
  await store.close();
}

function tlsOf({ tlsCert, tlsKey }: ServerFlags): SecureContextOptions | undefined {
  if (!tlsCert && !tlsKey) return undefined;
  if (!tlsCert || !tlsKey) throw new UsageError('--tls-cert and --tls-key go together');
  const tls = { cert: readFlagFile('--tls-cert', tlsCert), key: readFlagFile('--tls-key', tlsKey) };
  blaming('--tls-cert and --tls-key are no PEM pair', () => {
    if (tls.cert.length === 0 || tls.key.length === 0) throw new Error('a file is empty');
    createSecureContext(tls);
  });
  return tls;
}

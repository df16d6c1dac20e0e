import { Command } from 'commander';
import { outboundFlags } from '../../flags/outbound.js';
import { capacityFlags, etcdFlags } from '../../flags/storage.js';
import { flag, listenFlag, logLevelFlag, repeatable, vaultAgentFlag } from '../../flags/values.js';
import type { DevFlags } from './run.js';

const filename = repeatable(
  flag('-f, --filename <path>', 'a file or folder of manifests; can be repeated'),
);

export const devCommand = new Command('dev')
  .description('Run the engine, the controllers and the sidecars from manifests, with no cluster.')
  .addOption(filename)
  .addOption(flag('--out <dir>', 'where sidecars keep their files').default('.keyturn/out'))
  .addOption(listenFlag('--listen <host:port>', 'where to serve the API', '127.0.0.1:8200'))
  .addOption(vaultAgentFlag())
  .addOption(flag('--root-token <token>', 'a root token of your choice'))
  .addOption(
    flag(
      '--data-dir <dir>',
      'the folder for the seal key, the statuses and, without --etcd, the data',
    ).default('.keyturn/data'),
  );
for (const option of [...etcdFlags(), ...outboundFlags(), ...capacityFlags()])
  devCommand.addOption(option);
devCommand.addOption(logLevelFlag()).action(async (flags: DevFlags) => {
  const { runDev } = await import('./run.js');
  await runDev(flags);
});

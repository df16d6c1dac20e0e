import { Command } from 'commander';
import { UsageError } from '../../../common/errors.js';
import type { VerifyOptions } from '../../../operator/engine/core/audit/verify.js';
import { flag } from '../../flags/values.js';

function parseHashes(text: string): string[] {
  const hashes = text.split(',').map((hash) => hash.trim().toLowerCase());
  if (hashes.every((hash) => /^[\da-f]{64}$/.test(hash))) return hashes;
  throw new UsageError('expected hashes of 64 hex digits, with commas between');
}

const verify = new Command('verify')
  .description('Find edited, removed and reordered lines in an audit log.')
  .argument('<files...>', 'oldest first, plain or gzipped; - is standard input')
  .addOption(flag('--partial', 'the oldest part of the log is gone, so chains may start midway'))
  .addOption(flag('--mixed', "skip lines that are not audit entries, as in a pod's log"))
  .addOption(
    flag(
      '--expect <hashes>',
      'fail unless the log has these hashes, which an earlier run printed',
      parseHashes,
    ),
  )
  .action(async (files: string[], options: VerifyOptions) => {
    const { verifyFiles } = await import('./run.js');
    if (!(await verifyFiles(files, options))) process.exitCode = 1;
  });

export const auditCommand = new Command('audit')
  .description('Work with audit logs.')
  .addCommand(verify);

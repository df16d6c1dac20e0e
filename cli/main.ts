#!/usr/bin/env node
// A subcommand's file holds its flags, and imports what it runs only when it runs.
// The sidecar must not pay for the engine or the Kubernetes client.
import { Command } from 'commander';
import { UsageError } from '../common/errors.js';
import { VERSION } from '../common/version.js';
import { auditCommand } from './audit.js';
import { backupCommand } from './backup.js';
import { devCommand } from './dev.js';
import { encryptCommand } from './encrypt.js';
import { eventsCommand } from './events.js';
import { migrateCommand } from './migrate.js';
import { operatorCommand } from './operator.js';
import { pkiCommand } from './pki.js';
import { releaseFinalizersCommand } from './release-finalizers.js';
import { restoreCommand } from './restore.js';
import { serverCommand } from './server.js';
import { sidecarCommand } from './sidecar.js';
import { statusCommand } from './status.js';

const program = new Command('keyturn')
  .description('Secrets and encryption for Kubernetes, with key rotations that finish.')
  .version(VERSION);

program.addCommand(serverCommand);
program.addCommand(operatorCommand);
program.addCommand(releaseFinalizersCommand);
program.addCommand(sidecarCommand);
program.addCommand(devCommand);
program.addCommand(statusCommand);
program.addCommand(encryptCommand);
program.addCommand(eventsCommand);
program.addCommand(auditCommand);
program.addCommand(backupCommand);
program.addCommand(restoreCommand);
program.addCommand(migrateCommand);
program.addCommand(pkiCommand);

try {
  await program.parseAsync();
} catch (error) {
  if (!(error instanceof UsageError)) throw error;
  program.error(`error: ${error.message}`);
}

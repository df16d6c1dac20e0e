// A subcommand's file holds its flags, and imports what it runs only when it runs.
import { auditCommand } from './audit/command.js';
import { backupCommand } from './backup/command.js';
import { devCommand } from './dev/command.js';
import { encryptCommand } from './encrypt/command.js';
import { eventsCommand } from './events/command.js';
import { migrateCommand } from './migrate/command.js';
import { operatorCommand } from './operator.js';
import { pkiCommand } from './pki/command.js';
import { releaseFinalizersCommand } from './release-finalizers.js';
import { restoreCommand } from './restore/command.js';
import { serverCommand } from './server.js';
import { sidecarCommand } from './sidecar.js';
import { statusCommand } from './status/command.js';

export const COMMANDS = [
  serverCommand,
  operatorCommand,
  releaseFinalizersCommand,
  sidecarCommand,
  devCommand,
  statusCommand,
  encryptCommand,
  eventsCommand,
  auditCommand,
  backupCommand,
  restoreCommand,
  migrateCommand,
  pkiCommand,
];

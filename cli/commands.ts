// A subcommand's file holds its flags, and imports what it runs only when it runs.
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

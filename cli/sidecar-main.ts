/** The command with `sidecar` as its only subcommand, which the build bundles. */
import { sidecarCommand } from './commands/sidecar.js';
import { runProgram } from './program.js';

void runProgram([sidecarCommand]);

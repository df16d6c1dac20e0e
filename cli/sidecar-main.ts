/** The command with `sidecar` as its only subcommand, which the build bundles. */
import { runProgram } from './program.js';
import { sidecarCommand } from './sidecar.js';

void runProgram([sidecarCommand]);

import { Command } from 'commander';
import { UsageError } from '../common/errors.js';
import { VERSION } from '../common/version.js';

/** Runs the subcommand that the process's arguments name. */
export async function runProgram(commands: readonly Command[]): Promise<void> {
  const program = new Command('keyturn')
    .description('Secrets and encryption for Kubernetes, with key rotations that finish.')
    .version(VERSION);
  for (const command of commands) program.addCommand(command);
  try {
    await program.parseAsync();
  } catch (error) {
    if (!(error instanceof UsageError)) throw error;
    program.error(`error: ${error.message}`);
  }
}

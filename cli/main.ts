#!/usr/bin/env node
import { createRequire } from 'node:module';

if (process.argv[2] === 'sidecar') {
  createRequire(import.meta.url)('./sidecar-bundle/main.cjs');
} else {
  const { runProgram } = await import('./program.js');
  const { COMMANDS } = await import('./commands/index.js');
  await runProgram(COMMANDS);
}

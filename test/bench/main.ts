/** Keyturn on etcd and OpenBao on raft, side by side. docs/reference/performance.md has the method. */
import { chmodSync, rmSync } from 'node:fs';
import { cpus } from 'node:os';
import { temporaryFolder } from '../support/process.js';
import { progress } from './report.js';
import { engine } from './rows/engine.js';
import { failover } from './rows/failover.js';
import { files } from './rows/files.js';
import { push } from './rows/push.js';
import { resources } from './rows/resources.js';
import { sidecar } from './rows/sidecar.js';
import { sizing } from './rows/sizing.js';
import { stored } from './rows/stored.js';
import { cells, table } from './rows/table.js';
import { isChosen, RUNS, SCALE, SECONDS } from './settings.js';
import { tidily } from './support/tidy.js';

const SECTIONS = { sidecar, push, table, failover, stored, resources, sizing };

// Every file goes under one folder, which even an interrupted run removes. PostgreSQL may run as
// another user.
const folder = (process.env.TMPDIR = temporaryFolder());
chmodSync(folder, 0o711);
process.on('exit', () => rmSync(folder, { recursive: true, force: true, maxRetries: 5 }));
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

console.log(`${cpus().length} cores (${cpus()[0]?.model}), Node ${process.version}.`);
console.log(`Medians of ${RUNS} alternating runs of ${SECONDS} s, at scale ${SCALE}.`);

const chosen = Object.entries(SECTIONS).filter(([name]) => isChosen(name));
// These sections choose among their own rows.
for (const [name, section] of [
  ['engine', engine] as const,
  ...chosen,
  ...Object.entries({ cells, files }),
]) {
  await tidily(section).catch((error: unknown) => {
    console.error(`The section "${name}" failed:`, error);
    process.exitCode = 1;
  });
}
progress('done');
process.exit();

// Run by "make docs", from the root of the repository.
import { mkdirSync, rmSync, writeFileSync } from 'node:fs';
import { render } from './markdown.js';
import { generatedPages, REFERENCE } from './pages.js';

const pages = generatedPages();
rmSync(`${REFERENCE}/api`, { recursive: true, force: true });
mkdirSync(`${REFERENCE}/api`, { recursive: true });
for (const page of pages) writeFileSync(`${REFERENCE}/${page.file}`, render(page));

for (const problem of pages.flatMap(({ problems = [] }) => problems)) {
  process.stderr.write(`docs: ${problem}\n`);
  process.exitCode = 1;
}

// Bundles page/ into the files that serve.ts names.
import { readdirSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const at = (path) => fileURLToPath(new URL(path, import.meta.url));
const read = (path) => readFileSync(at(path), 'utf8');

const BUNDLED_PACKAGES = ['preact', 'diff'];

const otherFiles = () => ({
  'index.html': read('page/static/index.html'),
  'icon.svg': read('page/static/icon.svg'),
  'console.css': readdirSync(at('page/styles'))
    .sort()
    .map((file) => read(`page/styles/${file}`))
    .join('\n'),
  'licenses.txt': BUNDLED_PACKAGES.map(
    (name) => `${name}\n\n${read(`../../node_modules/${name}/LICENSE`)}`,
  ).join('\n\n'),
});

export default {
  input: { console: at('page/main.tsx') },
  platform: 'browser',
  tsconfig: at('page/tsconfig.json'),
  logLevel: 'warn',
  // An import that is left unresolved would fail only in the browser.
  onLog: (level, log, handle) => handle(level === 'warn' ? 'error' : level, log),
  output: { dir: at('../../dist/operator/console/assets'), minify: true },
  plugins: [
    {
      name: 'other-files',
      generateBundle() {
        for (const [fileName, source] of Object.entries(otherFiles())) {
          this.emitFile({ type: 'asset', fileName, source });
        }
      },
    },
  ],
};

// The build's second step, after tsc: the console's page, and the sidecar.
import { readdirSync, readFileSync } from 'node:fs';

const read = (path) => readFileSync(path, 'utf8');
const PAGE = 'operator/console/page';

/** Emits each file of `filesFor(chunks)`. */
const emit = (filesFor) => ({
  name: 'other-files',
  generateBundle(_options, bundle) {
    const chunks = Object.values(bundle).filter(({ type }) => type === 'chunk');
    for (const [fileName, source] of Object.entries(filesFor(chunks))) {
      this.emitFile({ type: 'asset', fileName, source });
    }
  },
});

/** A copy of a package's code must come with its licence. */
function licenses(chunks) {
  const folders = chunks
    .flatMap(({ moduleIds }) => moduleIds)
    .flatMap((id) => /^.*\/node_modules\/(@[^/]+\/)?[^/]+/.exec(id)?.[0] ?? []);
  return [...new Set(folders)]
    .sort()
    .map((folder) => {
      const { name, license } = JSON.parse(read(`${folder}/package.json`));
      const file = readdirSync(folder).find((each) => /^licen[cs]e/i.test(each));
      return `${name}\n\n${file ? read(`${folder}/${file}`) : license}`;
    })
    .join('\n\n');
}

const strictly = {
  logLevel: 'warn',
  // An import that is left unresolved would fail only when it runs.
  onLog: (level, log, handle) => handle(level === 'warn' ? 'error' : level, log),
};

/** operator/console/serve.ts serves all that is in this folder. */
const page = {
  ...strictly,
  input: { console: `${PAGE}/main.tsx` },
  platform: 'browser',
  tsconfig: `${PAGE}/tsconfig.json`,
  output: { dir: 'dist/operator/console/assets', cleanDir: true, minify: true },
  plugins: [
    emit((chunks) => ({
      'index.html': read(`${PAGE}/static/index.html`),
      'icon.svg': read(`${PAGE}/static/icon.svg`),
      'console.css': readdirSync(`${PAGE}/styles`)
        .sort()
        .map((file) => read(`${PAGE}/styles/${file}`))
        .join('\n'),
      'licenses.txt': licenses(chunks),
    })),
  ],
};

/** Every pod waits for its sidecar, and loading a hundred modules would be half of that wait. */
const sidecar = {
  ...strictly,
  input: { main: 'dist/cli/sidecar-main.js' },
  platform: 'node',
  // No sidecar needs any of these to start, and `ws` does without the last two.
  external: [
    ...['js-yaml', 'mysql2/promise', 'pg', 'picomatch', 'prom-client'],
    ...['mongodb', 'mongodb-connection-string-url'],
    ...['bufferutil', 'utf-8-validate'],
  ],
  output: {
    dir: 'dist/cli/sidecar-bundle',
    cleanDir: true,
    format: 'cjs',
    strict: true,
    dynamicImportInCjs: false,
    entryFileNames: '[name].cjs',
    chunkFileNames: '[name].cjs',
  },
  plugins: [emit((chunks) => ({ 'licenses.txt': licenses(chunks) }))],
};

export default [page, sidecar];

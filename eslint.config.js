import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';
import imports from './test/support/import-rules.js';

const SOURCE = ['cli', 'common', 'crds', 'docs', 'examples', 'operator', 'sidecar'];

const engine = (...layers) => ['common/', ...layers.map((layer) => `operator/engine/${layer}/`)];

/** What each folder may import beside its own files. docs/architecture.md draws this. */
const LAYERS = {
  'common/': [],
  'crds/': ['common/'],
  'sidecar/': ['common/', 'crds/'],
  'operator/engine/storage/': engine(),
  'operator/engine/sdk/': engine('storage'),
  'operator/engine/core/': engine('storage', 'sdk'),
  'operator/engine/pipeline/': engine('storage', 'sdk', 'core'),
  'operator/engine/backends/rotation/': engine('sdk'),
  'operator/engine/backends/*/*/': engine('sdk'),
  'operator/engine/backends/': engine('sdk'),
  'operator/engine/system/': engine('storage', 'sdk', 'core', 'pipeline'),
  'operator/engine/': engine(),
  'operator/console/page/': ['common/'],
  'operator/controllers/': ['common/', 'crds/', 'operator/cluster/port.js'],
  'operator/': ['common/', 'crds/'],
};

const forbid = (files, ...patterns) => ({
  files: [files],
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});

const clusterPackages = '^(@kubernetes/|express$)';

export default defineConfig(
  { ignores: ['dist', '.keyturn'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: [`{${SOURCE}}/**/*.{ts,tsx}`],
    plugins: { imports },
    extends: [tseslint.configs.strictTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    rules: {
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      '@typescript-eslint/no-confusing-void-expression': ['error', { ignoreArrowShorthand: true }],
      '@typescript-eslint/restrict-template-expressions': ['error', { allowNumber: true }],
      '@typescript-eslint/no-unnecessary-condition': [
        'error',
        { allowConstantLoopConditions: true },
      ],
      '@typescript-eslint/no-unused-vars': [
        'error',
        { argsIgnorePattern: '^_', ignoreRestSiblings: true },
      ],
      'imports/layers': ['error', LAYERS],
      'imports/no-circle': ['error', ...SOURCE],
      eqeqeq: 'error',
      'max-lines': ['error', 400],
      'no-console': 'error',
    },
  },
  {
    // The Kubernetes client declares its types as classes. In an admission review they are JSON.
    files: ['operator/webhook/*.ts'],
    rules: {
      '@typescript-eslint/no-misused-spread': 'off',
      '@typescript-eslint/no-unsafe-class-instance-assignment': 'off',
    },
  },
  {
    files: ['test/**/*.ts', '*.ts'],
    extends: [tseslint.configs.recommended],
    rules: { '@typescript-eslint/no-explicit-any': 'off' },
  },

  forbid('operator/engine/**/*.ts', {
    regex: clusterPackages,
    message: 'The engine knows nothing of Kubernetes or express.',
  }),
  forbid(
    'operator/engine/backends/**/*.ts',
    { regex: clusterPackages, message: 'The engine knows nothing of Kubernetes or express.' },
    {
      regex: '^node:(https?|http2|tls|net)$',
      allowImportNames: ['isIP', 'isIPv4', 'isIPv6', 'BlockList', 'SocketAddress'],
      allowTypeImports: true,
      message: 'A backend connects through `outbound`.',
    },
  ),
  forbid('operator/controllers/**/*.ts', {
    regex: clusterPackages,
    message: 'Controllers reach Kubernetes only through cluster/.',
  }),
  forbid(
    'sidecar/**/*.ts',
    {
      regex: '^(\\.\\./)+crds/',
      allowTypeImports: true,
      message: 'The sidecar takes only types from crds/.',
    },
    { regex: clusterPackages, message: 'Too heavy for a process that runs in every pod.' },
  ),
);

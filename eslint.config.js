import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import tseslint from 'typescript-eslint';

/** Matches a relative import that climbs out into one of these folders. */
const folders = (...names) => `^(\\.\\./)+(operator/)?(${names.join('|')})/`;

const forbid = (files, ...patterns) => ({
  files: [files],
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});

const operatorParts = ['controllers', 'cluster', 'webhook', 'http', 'console', 'bootstrap'];
const clusterPackages = '^(@kubernetes/|express$)';

export default defineConfig(
  { ignores: ['dist', '.keyturn'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  {
    files: ['{cli,common,crds,docs,examples,operator,sidecar}/**/*.{ts,tsx}'],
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

  // Imports point one way.
  forbid('common/**/*.ts', {
    regex: '^(\\.\\./)+(cli|crds|operator|sidecar)/',
    message: 'common/ depends on no other folder.',
  }),
  forbid('crds/**/*.ts', {
    regex: '^(\\.\\./)+(cli|operator|sidecar)/',
    message: 'crds/ imports only common/.',
  }),
  forbid('operator/**/*.ts', {
    regex: folders('cli', 'sidecar'),
    message: 'The operator imports neither the command nor the sidecar.',
  }),
  forbid(
    'operator/engine/**/*.ts',
    {
      regex: folders('cli', 'crds', 'sidecar', ...operatorParts),
      message: 'The engine imports only common/.',
    },
    { regex: clusterPackages, message: 'The engine knows nothing of Kubernetes or express.' },
  ),
  forbid('operator/console/page/**/*.{ts,tsx}', {
    regex: folders('cli', 'crds', 'sidecar', 'engine', ...operatorParts),
    message: 'The console is a client of the API, and imports only common/.',
  }),
  forbid(
    'operator/controllers/**/*.ts',
    {
      regex: folders('cli', 'sidecar', 'engine', 'http'),
      message: 'Controllers reach the engine only through common/api.',
    },
    { regex: clusterPackages, message: 'Controllers reach Kubernetes only through cluster/.' },
  ),
  forbid(
    'sidecar/**/*.ts',
    { regex: '^(\\.\\./)+(cli|operator)/', message: 'The sidecar imports only common/.' },
    {
      regex: folders('crds'),
      allowTypeImports: true,
      message: 'The sidecar takes only types from crds/.',
    },
    { regex: clusterPackages, message: 'Too heavy for a process that runs in every pod.' },
  ),
);

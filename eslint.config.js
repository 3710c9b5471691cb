import js from '@eslint/js';
import { builtinModules } from 'node:module';
import ts from 'typescript-eslint';
import { noImportCircles } from './scripts/no-import-circles.js';

/** From the top down. A layer imports only from those after it. */
const LAYERS = [
  'cli',
  'testing',
  'otel',
  'nest',
  'topics',
  'node',
  'messaging',
  'transport',
  'protocol',
  'metadata',
  'frames',
];
const NEST = { group: ['@nestjs/*'], message: 'Only lib/nest, lib/topics, lib/testing and lib/otel may use Nest.' };
const RXJS = { group: ['rxjs', 'rxjs/*'], message: 'RxJS stays in lib/messaging and above.' };
const NODE = { regex: `^(node:.*|ws|${builtinModules.join('|')})$`, message: 'This code also runs in browsers.' };
const FORBIDDEN = {
  cli: [NEST],
  node: [NEST],
  messaging: [NEST, NODE],
  transport: [NEST, RXJS, NODE],
  protocol: [NEST, RXJS, NODE],
  metadata: [NEST, RXJS, NODE],
  frames: [NEST, RXJS, NODE],
};

function layerRule(layer, files, forbidden) {
  const above = LAYERS.slice(0, LAYERS.indexOf(layer));
  const upward = [
    { regex: '^(\\.\\./)+(index|core|browser|testing|otel|redis)\\.js$', message: 'Entry points are for users.' },
    ...above.map((name) => ({ regex: `^(\\.\\./)+${name}/`, message: `lib/${layer} may not import lib/${name}.` })),
  ];
  return {
    files: [files],
    rules: {
      'no-restricted-imports': ['error', { patterns: [...upward, ...forbidden] }],
      'no-restricted-globals': [
        'error',
        ...(forbidden.includes(NODE) ? ['Buffer', 'process', 'setImmediate'] : ['event']),
      ],
    },
  };
}

export default ts.config(
  { ignores: ['**/dist', '**/build', '**/target', '**/.venv', 'coverage'] },
  js.configs.recommended,
  ts.configs.recommended,
  {
    rules: {
      // TypeScript checks names in the source; scripts and tests run on several hosts.
      'no-undef': 'off',
      '@typescript-eslint/no-unused-vars': ['error', { argsIgnorePattern: '^_', varsIgnorePattern: '^_' }],
    },
  },
  { files: ['**/*.cjs'], rules: { '@typescript-eslint/no-require-imports': 'off' } },
  {
    files: ['lib/**/*.ts', 'sample/**/*.ts'],
    rules: { '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }] },
  },
  {
    files: ['lib/**/*.ts'],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'no-import-circles': noImportCircles } } },
    rules: { '@typescript-eslint/no-floating-promises': 'error', 'local/no-import-circles': 'error' },
  },
  LAYERS.map((layer) => layerRule(layer, `lib/${layer}/**/*.ts`, FORBIDDEN[layer] ?? [])),
  layerRule('transport', 'lib/transport/node-*.ts', [NEST, RXJS]),
);

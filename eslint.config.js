import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';

const NODE_ONLY = {
  regex: '^(node:|ws$|pino$)',
  allowTypeImports: true,
  message: 'This code also runs in a browser, or must do no I/O.',
};

/** Imports point one way: src → client → space, and within space, towards the model. */
function layer(files, forbidden, ...more) {
  const direction = { regex: `(^|/)(${forbidden.join('|')})/`, message: 'This import points the wrong way.' };
  return {
    files,
    rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns: [direction, ...more] }] },
  };
}

const ABOVE_SPACE = ['src', 'client', 'bench', 'test'];
const SERVING = ['server', 'log', 'replication'];
/** Each folder of the benchmark may import only from those before it, and not from the files at its top level. */
const BENCH_FOLDERS = ['processes', 'measure', 'report', 'servers', 'workloads', 'rows'];
const BENCH_TOP_LEVEL = { regex: '^\\.\\./[^/]+$', message: 'This import points the wrong way.' };

export default defineConfig(
  { ignores: ['dist/', 'test/fixtures/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  { files: ['**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['{src,client,space,bench}/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      // An async function without an await still turns a throw into a rejection, which the API promises.
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/unbound-method': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  layer(['bench/**/*.ts'], ['test']),
  ...BENCH_FOLDERS.map((folder, at) =>
    layer([`bench/${folder}/**/*.ts`], ['test', ...BENCH_FOLDERS.slice(at + 1)], BENCH_TOP_LEVEL),
  ),
  {
    // The rule for layers doesn't look at `import()`.
    files: ['bench/**/*.ts'],
    rules: {
      'no-restricted-syntax': [
        'error',
        {
          selector: 'ImportExpression[source.value=/\\btest\\W/]',
          message: 'This import points the wrong way.',
        },
      ],
    },
  },
  layer(['src/**/*.ts'], ['bench', 'test']),
  layer(['client/**/*.ts'], ['src', 'bench', 'test', 'engine', ...SERVING], NODE_ONLY),
  layer(['space/**/*.ts'], ABOVE_SPACE),
  layer(['space/engine/**/*.ts'], [...ABOVE_SPACE, ...SERVING], NODE_ONLY),
  layer(['space/protocol/**/*.ts'], [...ABOVE_SPACE, ...SERVING, 'engine'], NODE_ONLY),
  layer(['space/model/**/*.ts'], [...ABOVE_SPACE, ...SERVING, 'engine', 'protocol'], NODE_ONLY),
);

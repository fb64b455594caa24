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

export default defineConfig(
  { ignores: ['dist/', 'test/fixtures/'] },
  js.configs.recommended,
  { languageOptions: { globals: globals.node } },
  { files: ['test/**'], languageOptions: { globals: globals.mocha } },
  { files: ['**/*.ts'], extends: [typescript.configs.recommended] },
  {
    files: ['{src,client,space}/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true, tsconfigRootDir: import.meta.dirname } },
    rules: {
      // An async function without an await still turns a throw into a rejection, which the API promises.
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/unbound-method': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  layer(['src/**/*.ts'], ['bench', 'test']),
  layer(['client/**/*.ts'], ['src', 'bench', 'test', 'engine', ...SERVING], NODE_ONLY),
  layer(['space/**/*.ts'], ABOVE_SPACE),
  layer(['space/engine/**/*.ts'], [...ABOVE_SPACE, ...SERVING], NODE_ONLY),
  layer(['space/protocol/**/*.ts'], [...ABOVE_SPACE, ...SERVING, 'engine'], NODE_ONLY),
  layer(['space/model/**/*.ts'], [...ABOVE_SPACE, ...SERVING, 'engine', 'protocol'], NODE_ONLY),
);

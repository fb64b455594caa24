import js from '@eslint/js';
import { defineConfig } from 'eslint/config';
import globals from 'globals';
import typescript from 'typescript-eslint';
import { importFloors } from './lint/import-floors.js';

const NODE_ONLY = {
  regex: '^(node:|ws$|pino$)',
  allowTypeImports: true,
  message: 'This code also runs in a browser, or must do no I/O.',
};

/** A client reaches a partition only through the protocol, whether that is in the same process or not. */
const PARTITION_ONLY = {
  regex: '/space/(?!model/|protocol/)',
  message: 'The client may import only the model and the protocol from space/.',
};

const restrict = (files, ...patterns) => ({
  files,
  rules: { '@typescript-eslint/no-restricted-imports': ['error', { patterns }] },
});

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
    plugins: { tuplegrid: { rules: { 'import-floors': importFloors } } },
    rules: {
      'tuplegrid/import-floors': 'error',
      // An async function without an await still turns a throw into a rejection, which the API promises.
      '@typescript-eslint/require-await': 'off',
      '@typescript-eslint/unbound-method': 'off',
      '@typescript-eslint/prefer-promise-reject-errors': ['error', { allowThrowingUnknown: true }],
    },
  },
  restrict(['client/**/*.ts'], NODE_ONLY, PARTITION_ONLY),
  restrict(['space/{model,protocol,engine}/**/*.ts'], NODE_ONLY),
);

import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { Linter } from 'eslint';
import typescript from 'typescript-eslint';
import { importFloors } from '../../lint/import-floors.js';

const cwd = fileURLToPath(new URL('../..', import.meta.url));
const config = {
  files: ['**/*.ts'],
  languageOptions: { parser: typescript.parser },
  plugins: { own: { rules: { floors: importFloors } } },
  rules: { 'own/floors': 'error' },
};

const complaints = (file, code) =>
  new Linter({ cwd }).verify(code, config, cwd + file).map(({ messageId, message }) => messageId ?? message);

describe('the floors of the source folders', () => {
  it('allow imports from the same folder, from lower ones and from packages', () => {
    const code = "import './query.js'; import '../../model/values.js'; import 'ws';";
    expect(complaints('space/engine/store/new.ts', code)).to.deep.equal([]);
  });

  for (const code of [
    "import { Call } from '../state/call.js';",
    "import type { Call } from '../state/call.js';",
    "export type { Call } from '../state/call.js';",
    "export * from './heap/heap-store.js';",
    "type Call = import('../state/call.js').Call;",
    "await import('../../../test/support/engines.js');",
  ]) {
    it(`refuse ${code}`, () =>
      expect(complaints('space/engine/store/new.ts', code)).to.deep.equal(['upwards']));
  }

  it('refuse a folder that has none', () => {
    expect(complaints('client/loose.ts', 'export {};')).to.deep.equal(['unlisted']);
  });
});

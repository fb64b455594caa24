// Runs every program in docs/examples. Each checks its own results, and must end by itself.
import { readdirSync } from 'node:fs';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { startProgram } from './support/processes.js';

const EXAMPLES = new URL('../docs/examples/', import.meta.url);

describe('the example', () => {
  let program;
  afterEach(() => program.stop());

  for (const name of readdirSync(EXAMPLES).filter((name) => name.endsWith('.js'))) {
    it(`${name} runs`, async () => {
      program = startProgram([fileURLToPath(new URL(name, EXAMPLES))]);
      program.child.stdout.resume();
      expect(await program.exited, program.stderr()).to.deep.equal({ code: 0, signal: null });
    });
  }
});

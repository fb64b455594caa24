import { execFile } from 'node:child_process';
import { createRequire } from 'node:module';
import { fileURLToPath } from 'node:url';
import { promisify } from 'node:util';
import { expect } from 'chai';

describe('the type declarations', () => {
  it('accept the correct programs in this folder, and refuse each line that is marked as wrong', async () => {
    const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
    const project = fileURLToPath(new URL('.', import.meta.url));
    await promisify(execFile)(process.execPath, [tsc, '-p', project]).catch((error) =>
      expect.fail(error.stdout || error.message),
    );
  }).timeout(120_000);
});

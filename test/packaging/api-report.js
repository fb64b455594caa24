// Fails, with the difference, if the committed report isn't the built package's API. `--update` rewrites it.
import { spawnSync } from 'node:child_process';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { describeApi } from './describe-api.js';

const root = fileURLToPath(new URL('../..', import.meta.url));
const path = join(root, 'docs/api-report.txt');
const report = `The public API, written by \`npm run api:update\`. Every line is a promise to users.\n\n${describeApi(root)}`;

if (process.argv.includes('--update')) {
  writeFileSync(path, report);
} else if (readFileSync(path, 'utf8').replaceAll('\r\n', '\n') !== report) {
  spawnSync('diff', ['-u', path, '-'], { input: report, stdio: ['pipe', 'inherit', 'inherit'] });
  console.error(
    'The public API has changed. If that is meant, run `npm run api:update` and commit the report.',
  );
  process.exitCode = 1;
}

// npm run chaos -- [--faults N] [--seed S]
import { randomInt } from 'node:crypto';
import { mkdtemp, writeFile } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Command, InvalidArgumentError } from 'commander';
import { runChaos } from './chaos.js';

function positive(text) {
  if (!/^[1-9]\d{0,8}$/.test(text)) throw new InvalidArgumentError('It must be a whole number from 1.');
  return Number(text);
}

const { faults, seed } = new Command('npm run chaos --')
  .option('--faults <count>', 'how many faults to inject', positive, 100)
  .option('--seed <number>', 'fixes the faults and their order', positive, randomInt(1, 1e9))
  .parse()
  .opts();

// Exiting ends the processes that were started.
for (const signal of ['SIGINT', 'SIGTERM']) process.on(signal, () => process.exit(1));

console.log(`seed ${seed}`);
const result = await runChaos({ faults, seed, log: console.log });
for (const kind of ['transfers', 'jobs', 'writes', 'reads', 'audits']) {
  const count = (wanted) => result.history[kind].filter(({ outcome }) => outcome === wanted).length;
  console.log(`${kind}: ${count('ok')} ok, ${count('failed')} failed, ${count('unknown')} unknown`);
}
if (result.violations.length === 0) {
  console.log(`${faults} faults, no violation`);
} else {
  const file = join(await mkdtemp(join(tmpdir(), 'tuplegrid-chaos-')), 'history.json');
  await writeFile(file, JSON.stringify(result));
  console.log(result.violations.slice(0, 20).join('\n'));
  console.log(`${result.violations.length} violations with seed ${seed}; the history is in ${file}`);
  process.exitCode = 1;
}

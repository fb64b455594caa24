/** `npm run differential`: compares any number of seeds, and prints each failure at its smallest. */
import { InvalidArgumentError, program } from 'commander';
import { runsOf, smallest } from './compare.js';
import { report } from './report.js';

function positiveNumber(text) {
  if (/^[1-9]\d{0,7}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number from 1 to 99999999.');
}

const { seeds, from, show, partitions } = program
  .name('npm run differential --')
  .description(
    'Runs concurrent programs on several partitions, and checks that one could have done the same.',
  )
  .option('--seeds <count>', 'how many seeds to run', positiveNumber, 10_000)
  .option('--from <seed>', 'the first of them', positiveNumber, 1)
  .option('--show <count>', 'how many failures to shrink and print', positiveNumber, 5)
  .option(
    '--partitions <count>',
    'use this many instead of 2 and 3; 1 checks the test itself',
    positiveNumber,
  )
  .parse()
  .opts();

const failed = [];
let runs = 0;
for (let seed = from; seed < from + seeds; seed++) {
  for await (const run of runsOf(seed, partitions && [partitions])) {
    runs++;
    if (!run.failed) continue;
    if (failed.push(seed) <= show) console.log(`${report(await smallest(run))}\n`);
    break;
  }
}
console.log(
  `Seeds ${from} to ${from + seeds - 1}: ${runs} runs, ${failed.length} failed. ${failed.join(' ')}`,
);
if (failed.length > 0) process.exitCode = 1;

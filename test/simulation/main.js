/** `npm run simulate`: runs any number of seeds, or replays one. */
import { InvalidArgumentError, Option, program } from 'commander';
import { PLANTED_FAULTS } from './planted-faults.js';
import { SCENARIOS, simulateMany } from './simulate.js';

function wholeNumber(text) {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

const { seed, trace, ...options } = program
  .name('npm run simulate --')
  .description('Runs the real nodes and clients on a simulated clock, disk and network, under faults.')
  .option('--seeds <count>', 'how many seeds to run', wholeNumber, 1000)
  .option('--from <seed>', 'the first of them', wholeNumber, 1)
  .addOption(
    new Option('--seed <seed>', 'run this seed alone').argParser(wholeNumber).conflicts(['seeds', 'from']),
  )
  .option('--trace', 'print all that happens')
  .addOption(new Option('--scenario <name>', 'what to run').choices(Object.keys(SCENARIOS)))
  .addOption(new Option('--fault <name>', 'plant a bug').choices(Object.keys(PLANTED_FAULTS)))
  .parse()
  .opts();

const startedAt = performance.now();
const { runs, failures, counts } = await simulateMany({
  ...options,
  ...(seed === undefined ? {} : { from: seed, seeds: 1 }),
  mostFailures: 20,
  trace: trace ? console.log : undefined,
  progress(seed, violation) {
    if (violation) console.log(`seed ${seed} FAILED: ${violation.message}`);
    if (violation?.cause && trace) console.log(violation.cause);
    if (seed % 1000 === 0) console.error(`at seed ${seed}`);
  },
});

for (const what of Object.keys(counts).sort()) console.log(`${String(counts[what]).padStart(9)}  ${what}`);
console.log(
  `${runs} seeds in ${((performance.now() - startedAt) / 1000).toFixed(1)} s, ${failures.length} failed`,
);
if (failures.length > 0) {
  const same = ['scenario', 'fault']
    .map((flag) => (options[flag] ? ` --${flag} ${options[flag]}` : ''))
    .join('');
  console.log(`To replay: npm run simulate -- --seed ${failures[0].seed} --trace${same}`);
  process.exitCode = 1;
}

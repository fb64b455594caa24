/** `npm run simulate`: runs any number of seeds, or replays one. */
import { availableParallelism } from 'node:os';
import { InvalidArgumentError, Option, program } from 'commander';
import { PLANTED_FAULTS } from './planted-faults.js';
import { SCENARIOS, outcomes, replayCommand, summarise } from './simulate.js';
import { outcomesInThreads } from './threads.js';

function wholeNumber(text) {
  if (/^\d{1,9}$/.test(text)) return Number(text);
  throw new InvalidArgumentError('It must be a whole number.');
}

function positiveNumber(text) {
  if (wholeNumber(text) > 0) return Number(text);
  throw new InvalidArgumentError('It must be at least 1.');
}

const { seed, trace, ...options } = program
  .name('npm run simulate --')
  .description('Runs the real nodes and clients on a simulated clock, disk and network, under faults.')
  .option('--seeds <count>', 'how many seeds to run in each scenario', positiveNumber, 1000)
  .option('--from <seed>', 'the first of them', wholeNumber, 1)
  .addOption(
    new Option('--seed <seed>', 'run this seed alone').argParser(wholeNumber).conflicts(['seeds', 'from']),
  )
  .option('--jobs <count>', 'how many threads to use', positiveNumber, availableParallelism())
  .option('--trace', 'print all that happens, from one thread')
  .addOption(new Option('--scenario <name>', 'run this scenario alone').choices(Object.keys(SCENARIOS)))
  .addOption(new Option('--fault <name>', 'plant a bug').choices(Object.keys(PLANTED_FAULTS)))
  .parse()
  .opts();

if (seed !== undefined) Object.assign(options, { from: seed, seeds: 1 });
options.jobs = trace ? 1 : Math.min(options.jobs, options.seeds);

const startedAt = performance.now();
const source =
  options.jobs > 1
    ? outcomesInThreads(options)
    : outcomes({ ...options, trace: trace ? console.log : undefined });
const { runs, failures, counts } = await summarise(source, {
  mostFailures: 20,
  progress({ seed, scenario, violation }, runs) {
    if (violation) console.log(`${scenario}, seed ${seed} FAILED: ${violation.message}`);
    if (violation?.cause && trace) console.log(violation.cause);
    if (runs % 1000 === 0) console.error(`${runs} runs so far`);
  },
});

for (const what of Object.keys(counts).sort()) console.log(`${String(counts[what]).padStart(9)}  ${what}`);
console.log(
  `${runs} runs in ${((performance.now() - startedAt) / 1000).toFixed(1)} s, ${failures.length} failed`,
);
if (failures.length > 0) {
  console.log(`To replay: ${replayCommand(failures[0], options.fault)}`);
  process.exitCode = 1;
}

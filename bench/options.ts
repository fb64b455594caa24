import { Command, InvalidArgumentError } from 'commander';
import type { RunOptions } from './measure/run-row.js';

export interface Options extends RunOptions {
  readonly only?: readonly string[];
  readonly list?: boolean;
  readonly quick?: boolean;
  readonly json?: string;
  readonly chart?: string;
}

function positiveInteger(text: string): number {
  if (!/^[1-9]\d{0,5}$/.test(text))
    throw new InvalidArgumentError('It must be a whole number from 1 to 999999.');
  return Number(text);
}

export function parseOptions(argv: readonly string[]): Options {
  const options = new Command('npm run bench --')
    .option('--peers', 'also run Redis and PostgreSQL, and the rows on memory, durability and failover')
    .option('--only <names>', 'run these rows or groups, separated by commas', (text) => text.split(','))
    .option('--list', 'show the groups and their rows')
    .option('--quick', 'small sizes and short runs: shows that the rows work, not how fast they are')
    .option('--rounds <count>', 'samples of each contender (default: 5)', positiveInteger)
    .option('--sample-ms <ms>', 'the length of a sample (default: 350)', positiveInteger)
    .option('--json <file>', 'write every sample and verdict as JSON')
    .option('--chart <file>', 'draw the ratios as SVG')
    .option('--profile <directory>', "write CPU profiles of Tuplegrid's client and servers")
    .parse(argv)
    .opts<Partial<Options>>();
  return { ...(options.quick ? { rounds: 2, sampleMs: 40 } : { rounds: 5, sampleMs: 350 }), ...options };
}

/**
 * Finds how large the heap's old generation may grow. V8 reports only the sum of the old
 * and the young generation, and the young one is 48 MiB on Node 20 and 22, 192 on 24 and 96 on 26. So this
 * reads the flags that set their sizes.
 */
import { totalmem } from 'node:os';
import { getHeapStatistics } from 'node:v8';
import { resourceLimits } from 'node:worker_threads';

const MIB = 1024 * 1024;
const MAX_YOUNG_BYTES = 192 * MIB;

export function oldGenerationLimit(): number {
  const total = getHeapStatistics().heap_size_limit;
  const memory = Math.min(totalmem(), process.constrainedMemory() || Infinity);
  const stated =
    (flag('max-old-space-size-percentage') / 100) * memory ||
    (flag('max-old-space-size') || (resourceLimits.maxOldGenerationSizeMb ?? 0)) * MIB;
  if (stated > 0 && stated < total) return stated;
  // The young generation is three semi-spaces. Left to itself, V8 gives it a small share of the heap.
  return total - (3 * flag('max-semi-space-size') * MIB || Math.min(MAX_YOUNG_BYTES, total / 4));
}

/** The last value that a flag was given, or 0. The command line overrides NODE_OPTIONS. */
function flag(name: string): number {
  const given = [process.env.NODE_OPTIONS, ...process.execArgv].join(' ').replaceAll('_', '-');
  return Number([...given.matchAll(new RegExp(`--${name}[= ]"?([\\d.]+)`, 'g'))].at(-1)?.[1] ?? 0);
}

// Seeded property checks. TUPLEGRID_SEED picks another seed, and TUPLEGRID_RUNS multiplies the number of cases.
import fc from 'fast-check';

const seed = Number(process.env.TUPLEGRID_SEED ?? 7420);
const scale = Number(process.env.TUPLEGRID_RUNS ?? 1);

/** A failure names its seed and the smallest case that fails. */
export function check(runs, property) {
  return fc.assert(property, { seed, numRuns: runs * scale });
}

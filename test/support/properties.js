import fc from 'fast-check';

const seed = Number(process.env.TUPLEGRID_SEED ?? 1);
/** Multiplies the number of cases, for a long run by hand. */
const scale = Number(process.env.TUPLEGRID_RUNS ?? 1);

/** Checks a property on seeded cases. A failure prints the seed. */
export const check = (property, cases) => fc.assert(property, { seed, numRuns: Math.ceil(cases * scale) });

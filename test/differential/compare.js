/** Runs programs on several partitions, and asks whether one partition could have done the same. */
import { movesOf } from './allowances.js';
import { generate } from './generate.js';
import { observe } from './observe.js';
import { explain } from './oracle.js';
import { shrink } from './shrink.js';

const SCHEDULES_TO_SHRINK = 25;
const REPLAYS_TO_SHRINK = 300;

/** Gives the run, which has `failed` if it broke down or one partition can't match it. */
export async function compare(program, setting, mostReplays) {
  const { history, trouble } = await observe(program, setting);
  const verdict = trouble
    ? {}
    : await explain(movesOf(history, setting.partitions), setting.partitions, mostReplays);
  return { program, setting, history, trouble, ...verdict, failed: !verdict.explained };
}

/**
 * The runs of one seed's program: one for each number of partitions, and then one in slices. A quarter of them are on
 * direct links.
 */
export async function* runsOf(seed, partitionCounts = [2, 3]) {
  const program = generate(seed);
  const settingFor = (partitions) => ({
    partitions,
    delayed: (seed + partitions) % 4 !== 0,
    seed: seed * 4 + partitions,
  });
  const inSlices = {
    ...settingFor([1, ...partitionCounts][seed % (partitionCounts.length + 1)]),
    sliced: true,
  };
  for (const setting of [...partitionCounts.map(settingFor), inSlices])
    yield { seed, ...(await compare(program, setting)) };
}

/** The smallest failure that can be made from this one. */
export function smallest(failure) {
  return shrink(failure, async (program) => {
    for (let schedule = 0; schedule < SCHEDULES_TO_SHRINK; schedule++) {
      const setting = { ...failure.setting, seed: failure.setting.seed + schedule };
      const run = await compare(program, setting, REPLAYS_TO_SHRINK);
      if (run.trouble || (run.failed && run.exhaustive)) return { seed: failure.seed, ...run };
    }
    return undefined;
  });
}

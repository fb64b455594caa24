/** How the partitions of a run cut up their long work, and how far their large commits have got. */
import { defaultSlicing } from '../../dist/space/engine/slicing/slicer.js';

const { smallCount, rowObjects } = defaultSlicing;

const ANY = {
  mostUnits: [1, 30, 100, 100, 300, 1000, defaultSlicing.units()],
  longestMs: [0, 2, 10, 20],
  smallCount: [1, 1, 2, 4, 8, smallCount],
};

/**
 * What a run draws from: the most units in a slice, the longest that a slice waits for its turn, and the most locks in a
 * small transaction. Faults and other work come between slices that wait.
 */
export const SLICE_STYLES = {
  any: ANY,
  instant: { ...ANY, longestMs: [0] },
  slow: { mostUnits: [1, 30, 100, 300], longestMs: [10, 20, 30], smallCount: [1, 2, 4, 8] },
};

/** What a large commit is doing, by the state of its transaction. */
const STAGES = { active: 'being staged', prepared: 'prepared and staged', committed: 'half applied' };

export const LARGE_COMMIT_STEPS = Object.values(STAGES);

/** The stages that the large commits on a partition are in. */
export function largeCommitsOn(partition) {
  const { staged } = partition.engine.transactions.endings;
  return staged.size === 0 ? [] : [...new Set([...staged.values()].map(({ state }) => STAGES[state]))];
}

export class Slices {
  #world;
  #style;
  #mostUnits;
  #longestMs;
  #sizes;
  #workedMs = 0;
  #workingUntil = 0;

  /** `style` is one of `SLICE_STYLES`. */
  constructor(world, style = SLICE_STYLES.any) {
    const { random } = world;
    this.#world = world;
    this.#style = style;
    this.#mostUnits = random.pick(style.mostUnits);
    this.#longestMs = random.pick(style.longestMs);
    this.#sizes = this.#drawSizes();
    world.log('', `slices of up to ${this.#mostUnits} units and ${this.#longestMs} ms`);
  }

  /** For how long so far some partition has had a slice waiting for its turn. */
  get workedMs() {
    return this.#workedMs - Math.max(0, this.#workingUntil - this.#world.now);
  }

  /** Notes that a slice will have its turn after this long. */
  noteWork(delayMs) {
    const { now } = this.#world;
    this.#workedMs += Math.max(0, now + delayMs - Math.max(this.#workingUntil, now));
    this.#workingUntil = Math.max(this.#workingUntil, now + delayMs);
  }

  /** Now and then a process differs from the others, and so finds large what they have logged as small. */
  slicingFor(process) {
    const world = this.#world;
    const { random } = world;
    const sizes = random.chance(0.2) ? this.#drawSizes() : this.#sizes;
    world.log(process.name, `slices by ${JSON.stringify(sizes)}`);
    return {
      ...sizes,
      units: () => Math.round(random.spread(Math.max(1, this.#mostUnits / 100), this.#mostUnits)),
      /** Gives the time that the task will wait. */
      soon: (task) => {
        if (this.#longestMs === 0 || random.chance(0.5)) return (process.soon(task), 0);
        const delayMs = this.#longestMs * random.fraction();
        world.after(delayMs, task, process);
        return delayMs;
      },
    };
  }

  #drawSizes() {
    const { random } = this.#world;
    return {
      smallCount: random.pick(this.#style.smallCount),
      rowObjects: random.pick([0, 0, 3, 10, rowObjects]),
    };
  }
}

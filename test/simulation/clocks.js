/** Wall clocks. A machine's outlives its processes, and may be set to any time. */

const EPOCH_MS = 1_700_000_000_000;
/** No two clocks differ by an hour, since a node that restarts then forgets chosen ids, as it should after an hour. */
export const MAX_CLOCK_ERROR_MS = 25 * 60_000;

export class MachineClock {
  /** How far it is ahead of the true time. */
  offsetMs;
  /** The furthest that it has ever been ahead. */
  mostOffsetMs;
  onStep = () => {};
  #world;

  constructor(world) {
    this.#world = world;
    this.offsetMs = this.mostOffsetMs = world.random.between(-200, 200);
  }

  get now() {
    return EPOCH_MS + this.#world.now + this.offsetMs;
  }

  set(offsetMs) {
    this.#world.count(`clocks stepped ${offsetMs > this.offsetMs ? 'forward' : 'back'}`);
    this.offsetMs = offsetMs;
    this.mostOffsetMs = Math.max(this.mostOffsetMs, offsetMs);
    this.onStep();
  }
}

/** The time by which a partition's entries expire: that of whichever machine served it last. */
export class PartitionClock {
  #world;
  #machine;
  /** Each lasts until the next begins. */
  #spans = [];

  constructor(world) {
    this.#world = world;
  }

  follow(machine) {
    this.#machine = machine;
    machine.onStep = () => this.#machine === machine && this.follow(machine);
    this.#spans.push({ from: this.#world.now, offsetMs: machine.offsetMs });
  }

  /** The earliest and the latest time that it showed between two true times. */
  shown(start, end) {
    const times = this.#spans.flatMap(({ from, offsetMs }, at) => {
      const [first, last] = [Math.max(from, start), Math.min(this.#spans[at + 1]?.from ?? end, end)];
      return first <= last ? [EPOCH_MS + first + offsetMs, EPOCH_MS + last + offsetMs] : [];
    });
    return { earliest: Math.min(...times), latest: Math.max(...times) };
  }
}

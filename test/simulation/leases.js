/** Entries that are written once, with a lease, and only read afterwards. Each read is judged by the partition's clock. */
import { defineType } from '../../dist/src/api.js';
import { MAX_CLOCK_ERROR_MS } from './clocks.js';
import { SETTLING_MS } from './inspection.js';
import { ensure } from './world.js';

export const Ticket = defineType('Ticket', { id: 'id' });

export class Leases {
  #world;
  #history;
  /** The acknowledged writes. Each has the `reads` that began after it. */
  #tickets = [];
  #serial = 0;

  constructor(world, history) {
    this.#history = history;
    this.#world = world;
  }

  /** Some leases run out by themselves within a run, and some only by a step of the clock. */
  async write(space) {
    const { now: startedAt, random } = this.#world;
    const id = `t${++this.#serial}`;
    const lease = Math.ceil(random.spread(50, 3_600_000));
    await space.write(Ticket, { id }, { lease });
    this.#tickets.push({ id, lease, startedAt, endedAt: this.#world.now, reads: [] });
  }

  async readSome(space) {
    if (this.#tickets.length > 0) await this.#read(space, this.#world.random.some(this.#tickets, 0.7));
  }

  async readAll(space) {
    if (this.#tickets.length > 0) await this.#persist(() => this.#read(space, [...this.#tickets]));
  }

  /** Writes and reads on either side of a step of the nodes' clocks. A restart should follow. */
  async stepClocks(space, nodes) {
    const { random } = this.#world;
    const writeSome = () =>
      this.#persist(() => Promise.all([this.write(space), this.write(space), this.write(space)]));
    await writeSome();
    for (const node of nodes) node.setClock(random.pick([-1, 1]) * random.between(1000, MAX_CLOCK_ERROR_MS));
    await writeSome();
    await this.readAll(space);
    if (random.chance(0.5)) for (const node of nodes) node.setClock(0);
  }

  /**
   * `partitionOf(id)` gives that partition's `clock`, and `mayForget(from, to)`, which says whether it was allowed
   * to lose a change that it made between those times. With `diskFailedBy(time)` it may not have stored an expiry.
   */
  check(partitionOf) {
    for (const ticket of this.#tickets) {
      const { id, lease, startedAt, endedAt, reads } = ticket;
      const partition = partitionOf(id);
      const written = partition.clock.shown(startedAt, endedAt);
      const describe = (read) => () =>
        `${id}, leased at ${startedAt} for ${lease} ms, read at ${read.startedAt}`;
      for (const read of reads) {
        if (!read.found) {
          const due = partition.clock.shown(startedAt, read.endedAt).latest >= written.earliest + lease;
          ensure(due || partition.mayForget(startedAt, endedAt), 'no entry expires early', describe(read));
          if (read.endedAt < startedAt + lease) this.#world.count('leases cut short by a clock');
          continue;
        }
        const live = partition.clock.shown(read.startedAt, read.endedAt).earliest < written.latest + lease;
        ensure(live, 'no entry outlives its lease', describe(read));
        if (read.startedAt > endedAt + lease) this.#world.count('leases drawn out by a clock');
        const missed = reads.findLast((other) => !other.found && other.endedAt < read.startedAt);
        ensure(
          !missed || partition.mayForget(startedAt, missed.endedAt) || partition.diskFailedBy(missed.endedAt),
          'no expired entry comes back',
          describe(read),
        );
      }
    }
  }

  /** The last of the faults may still be making itself felt. */
  #persist(work) {
    const done = () =>
      work().then(
        () => true,
        (error) => this.#history.tolerate(error),
      );
    return this.#world.until('the space works again', SETTLING_MS, done);
  }

  async #read(space, tickets) {
    const startedAt = this.#world.now;
    const entries = await space.readByIds(
      Ticket,
      tickets.map(({ id }) => id),
    );
    const endedAt = this.#world.now;
    tickets.forEach(({ reads }, at) => reads.push({ startedAt, endedAt, found: entries[at] !== null }));
  }
}

/** The ways to work off a queue. Each task that is done is followed by another like it, so no partition ever runs dry. */
import { defineType } from '../../dist/src/api.js';
import { ChangeOfMind } from './history.js';

export const Receipt = defineType('Receipt', { id: 'id', routing: 'place' });
export const Rate = defineType('Rate', { id: 'id' });
export const STYLES = ['worker', 'worker', 'worker', 'take', 'takeMultiple', 'take in a transaction'];
export const BACKOFF_MS = 200;

const LEASE_MS = 1500;
const WAIT_MS = 500;
export const MISHAPS = [
  'throw',
  'throw',
  'refused commit',
  'refused commit',
  'lost lease',
  'lost connection',
];

/**
 * A task is `{ id, place, receiptAt, reads }`. `place` routes it, and `receiptAt`, if not null, routes a receipt
 * that its handler writes. The handler also makes `reads` searches, which go to every partition.
 */
export class Consumers {
  /** While this is set, a worker's first two attempts at a task may fail by the client's own doing. */
  mishaps = true;
  /** The partition that is down. A consumer with no backoff to help it must leave out the work that needs that. */
  avoid = undefined;
  #world;
  #network;
  #history;
  #attempts;
  #style;
  #serial = 0;
  #stopped = false;
  #lives = [];

  constructor({ world, network }, history, attempts, style) {
    this.#world = world;
    this.#network = network;
    this.#history = history;
    this.#attempts = attempts;
    this.#style = style;
    this.Task = defineType('Task', { id: 'id', routing: 'place', fifo: world.random.chance(0.5) });
  }

  get idle() {
    return this.#lives.every(({ process, ended }) => ended || !process.alive);
  }

  another(task) {
    return { ...task, id: `k${++this.#serial}` };
  }

  /** Runs one life of a client. */
  run({ space, process }) {
    if (this.#stopped) return;
    const life = { space, process, ended: false, worker: undefined };
    this.#lives.push(life);
    if (this.#style === 'worker') life.worker = this.#worker(life);
    else void this.#loop(life).then(() => (life.ended = true));
  }

  stop() {
    this.#stopped = true;
    for (const life of this.#lives)
      life.process.soon(() => void life.worker?.stop().then(() => (life.ended = true)));
  }

  #worker(life) {
    const { space, process } = life;
    const { random } = this.#world;
    space.on('error', (error) => {
      this.#history.tolerate(error);
      this.#attempts.reported(process, error);
    });
    const handle = (task, tx, { attempt }) =>
      this.#attempts.record({ process, task, tx, number: attempt }, async () => {
        await this.#perform(life, tx, task);
        await tx.write(this.Task, this.another(task));
        if (this.mishaps && attempt <= 2 && random.chance(0.15)) await this.#mishap(life, tx);
      });
    const options = { concurrency: random.between(1, 3), backoff: BACKOFF_MS, lease: LEASE_MS };
    return space.worker(this.Task, {}, handle, options);
  }

  async #mishap({ process }, tx) {
    const world = this.#world;
    const kind = world.random.pick(MISHAPS);
    world.log(process.name, `MISHAP: ${kind} in ${tx.id}`);
    world.count(`mishap: ${kind}`);
    const refuse = () => {
      throw new ChangeOfMind('The client has changed its mind.');
    };
    if (kind === 'throw') refuse();
    if (kind === 'refused commit') return tx.join({ voteForCommit: refuse });
    if (kind === 'lost connection') {
      for (const end of this.#network.endsOf(process)) this.#network.cut(end);
    } else {
      process.freeze();
      world.after(1.2 * LEASE_MS, () => process.thaw());
    }
    await process.sleep(1);
  }

  async #loop(life) {
    while (!this.#stopped) {
      await this.#turn(life).catch((error) => (this.#history.tolerate(error), life.process.sleep(50)));
    }
  }

  async #turn(life) {
    const { space } = life;
    const { Task } = this;
    if (this.#style === 'take in a transaction') {
      const handle = async (tx) => {
        const task = await tx.take(Task, {}, { timeout: WAIT_MS });
        if (!task) return;
        await this.#perform(life, tx, task);
        await tx.write(Task, this.another(task));
      };
      return space.transaction(handle, { retries: 0 });
    }
    const tasks =
      this.#style === 'take'
        ? [await space.take(Task, {}, { timeout: WAIT_MS })]
        : await space.takeMultiple(Task, {}, { limit: 2, timeout: WAIT_MS });
    for (const task of tasks.filter(Boolean)) {
      await space.write(Task, this.another(task));
      await this.#perform(life, space, task);
    }
  }

  async #perform({ space, process }, target, { id, receiptAt, reads }) {
    const avoid = this.#style === 'worker' ? undefined : this.avoid;
    await process.sleep(this.#world.random.spread(20, 200));
    for (let n = 0; n < reads && avoid === undefined; n++) await target.read(Rate, { current: true });
    if (receiptAt !== null && space.partitionOf(receiptAt) !== avoid)
      await target.write(Receipt, { id, place: receiptAt });
    this.#world.count(`tasks handled: ${this.#style}`);
  }
}

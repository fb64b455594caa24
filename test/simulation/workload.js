/** What the clients do, all through the public API. Each runs a few loops of actions picked at random. */
import { ReadModifiers } from '../../dist/src/api.js';
import { Account, Job, OPENING_BALANCE, post, totalOf } from './bank.js';
import { ChangeOfMind } from './history.js';
import { Leases } from './leases.js';
import { Sheet } from './sheets.js';

const ISOLATIONS = ['READ_COMMITTED', 'REPEATABLE_READ', 'SERIALIZABLE'];
const GUEST_PATIENCE_MS = 3000;
const WATCH_PAUSE_MS = 400;

export class Workload {
  #world;
  #random;
  #history;
  #actions;
  #pauseMs;
  #clients = [];
  #jobs = [];
  #chosenIds = 0;
  #stopped = false;

  /** A `pace` below 1 makes calls rarer. With `large`, most of them are long work. */
  constructor(world, history, { pace = 1, large = false } = {}) {
    const { random } = world;
    this.#world = world;
    this.#random = random;
    this.#history = history;
    this.leases = new Leases(world, history);
    this.accountIds = Array.from({ length: random.between(4, 12) }, (_, at) => `a${at}`);
    this.#pauseMs = random.spread(180, 600) / pace;
    const optional = [
      this.#atomic,
      this.#chosen,
      this.#exported,
      this.#withParticipant,
      this.#audit,
      this.#look,
      this.#snapshot,
    ];
    const jobs = random.chance(0.6) ? [this.#produce, this.#produce, this.#consume, this.#discard] : [];
    const leases = random.chance(0.6)
      ? [({ space }) => this.leases.write(space), ({ space }) => this.leases.readSome(space)]
      : [];
    this.sheets =
      large || random.chance(0.3)
        ? random.some(['wide', 'narrow'], 0.6).map((id) => new Sheet(world, id))
        : [];
    const long =
      this.sheets.length > 0
        ? [this.#markAll, this.#longTransaction, this.#longTransaction, this.#lookAtSheet]
        : [];
    this.#actions = [
      this.#transfer,
      this.#byHand,
      ...random.some(optional, 0.7),
      ...jobs,
      ...leases,
      ...long,
    ];
    if (large) this.#actions.push(...long, ...long, ...long, this.#snapshot, this.#snapshot, this.#snapshot);
  }

  /** Whether the living clients have all finished. */
  get idle() {
    return this.#clients.every(({ process, busy }) => !process.alive || busy === 0);
  }

  async openAccounts(space) {
    const accounts = this.accountIds.map((id) => ({ id, balance: OPENING_BALANCE, operations: [] }));
    await space.writeMultiple(Account, accounts);
    for (const sheet of this.sheets) await sheet.fill(space);
  }

  /** Runs one life of a client. */
  run({ space, process }) {
    if (this.#stopped) return;
    const client = { space, process, busy: 0, worker: undefined };
    this.#clients.push(client);
    space.on('error', (error) => this.#history.tolerate(error));
    for (let loops = this.#random.between(1, 3); loops > 0; loops--)
      this.#busy(client, this.#loop(client, this.#actions, this.#pauseMs));
    if (this.#actions.includes(this.#produce) && this.#random.chance(0.3))
      client.worker = this.#worker(space);
  }

  /** Runs one life of a client that only reads, so that nothing tells it when its primary has been deposed. */
  watch({ space, process }) {
    const client = { space, process, busy: 0, onlyReads: true };
    this.#clients.push(client);
    this.#busy(client, this.#loop(client, [this.#look], WATCH_PAUSE_MS));
  }

  stop() {
    this.#stopped = true;
    for (const client of this.#clients)
      if (client.worker) client.process.soon(() => this.#busy(client, client.worker.stop()));
  }

  #busy(client, work) {
    client.busy++;
    void work.then(() => client.busy--);
  }

  async #loop(client, actions, pauseMs) {
    for (;;) {
      await client.process.sleep(this.#random.fraction() * pauseMs);
      if (this.#stopped) return;
      await this.#random
        .pick(actions)
        .call(this, client)
        .catch((error) => this.#history.tolerate(error));
    }
  }

  /** Two or three different accounts, with amounts that add up to nothing. */
  #legs() {
    const ids = new Set();
    for (const size = this.#random.pick([2, 2, 3]); ids.size < size;)
      ids.add(this.#random.pick(this.accountIds));
    const amount = this.#random.between(1, 25);
    return [...ids].map((id, at) => [id, at === 0 ? -amount * (ids.size - 1) : amount]);
  }

  async #move(tx, operation) {
    const legs = this.#legs();
    if (this.#random.chance(0.3)) await Promise.all(legs.map((leg) => post(tx, operation, ...leg)));
    else for (const leg of legs) await post(tx, operation, ...leg);
  }

  /** Records how the call that commits an operation ends. */
  async #settle(operation, call) {
    try {
      await call;
    } catch (error) {
      return this.#history.failed(operation, error);
    }
    this.#acknowledge(operation);
  }

  #acknowledge(operation) {
    this.#history.committed(operation);
    this.#world.count(`commits: ${operation.kind}`);
    if (operation.tx) this.#world.count(`commits: ${operation.tx.kind}`);
  }

  /** `space.transaction`, with an operation for each attempt. Gives the error, if it failed. */
  async #transaction(space, kind, body, options) {
    let operation;
    const attempt = (tx) => {
      if (operation) this.#history.aborted(operation, 'a retry');
      operation = this.#history.begin(kind, tx);
      operation.chosenId = options?.id;
      return body(tx, operation);
    };
    try {
      await space.transaction(attempt, { retries: 3, isolation: this.#random.pick(ISOLATIONS), ...options });
      this.#acknowledge(operation);
    } catch (error) {
      if (operation) this.#history.failed(operation, error);
      else this.#history.tolerate(error);
      return error;
    }
  }

  #transfer({ space }) {
    return this.#transaction(space, 'transfer', async (tx, operation) => {
      await this.#move(tx, operation);
      if (this.#random.chance(0.1)) throw new ChangeOfMind();
    });
  }

  /** With a lease and a commit timeout that may well run out. */
  async #byHand({ space, process }) {
    const random = this.#random;
    const tx = await space.begin({ lease: Math.ceil(random.spread(20, 5000)) });
    const operation = this.#history.begin('by hand', tx);
    try {
      await this.#move(tx, operation);
      if (random.chance(0.3)) await process.sleep(random.spread(1, 100));
      if (random.chance(0.1)) throw new ChangeOfMind();
    } catch (error) {
      this.#history.failed(operation, error);
      return tx.abort();
    }
    await this.#settle(operation, tx.commit({ timeout: Math.ceil(random.spread(5, 3000)) }));
    if (!operation.unknown) return;
    const askedAt = this.#world.now;
    this.#history.told(operation, await space.outcome(tx.id), askedAt);
  }

  #atomic({ space }) {
    const operation = this.#history.begin('atomic');
    const steps = this.#legs().reduce((atomic, leg) => post(atomic, operation, ...leg), space.atomic());
    return this.#settle(operation, steps.commit());
  }

  /** Often under an id that this or another client has used, as after a crash. */
  async #chosen({ space }) {
    const id = `order-${this.#random.chance(0.4) ? this.#chosenIds : ++this.#chosenIds}`;
    const error = await this.#transaction(space, 'chosen id', (tx, operation) => this.#move(tx, operation), {
      id,
    });
    if (error?.code === 'TRANSACTION_EXISTS' && error.status === 'committed') this.#history.claimed(id);
  }

  #exported({ space, process }) {
    return this.#transaction(space, 'exported', async (tx, operation) => {
      const [own, ...others] = this.#legs();
      await post(tx, operation, ...own);
      const token = await tx.export();
      const guest = this.#random.pick(
        this.#clients.filter(({ process, onlyReads }) => process.alive && !onlyReads),
      );
      const part = async (shared) => {
        for (const leg of others) await post(shared, operation, ...leg);
        if (this.#random.chance(0.1)) throw new ChangeOfMind();
      };
      if (!guest) return;
      const finished = await new Promise((resolve) => {
        const answer = (result) => process.soon(() => resolve(result));
        const refuse = (error) => (this.#history.tolerate(error), answer(false));
        guest.process.soon(() =>
          this.#busy(
            guest,
            guest.space.resume(token, part).then(() => answer(true), refuse),
          ),
        );
        process.runtime.setTimer(GUEST_PATIENCE_MS, () => resolve(false));
      });
      if (!finished) throw new ChangeOfMind();
    });
  }

  #withParticipant({ space }) {
    return this.#transaction(space, 'with a participant', async (tx, operation) => {
      const participant = {
        durable: true,
        voteForCommit: async () => void (operation.recoveryKey = await tx.recoveryKey(participant)),
        commitTransaction: () => {
          this.#history.committed(operation);
          if (this.#random.chance(0.2)) throw new ChangeOfMind();
          operation.released = true;
        },
        abortTransaction: () => this.#history.aborted(operation, 'abortTransaction'),
      };
      await this.#move(tx, operation);
      await tx.join(participant);
    });
  }

  async #audit({ space }) {
    const startedAt = this.#world.now;
    const accounts = await space.transaction((tx) => tx.readByIds(Account, this.accountIds), { retries: 1 });
    for (const account of accounts) this.#history.read(account, startedAt);
    this.#world.count('audits');
    if (totalOf(accounts) !== OPENING_BALANCE * accounts.length)
      this.#world.fail('money is conserved', `an audit saw ${JSON.stringify(accounts)}`);
  }

  /** It reads at leisure, so that commits come between the reads. */
  async #snapshot({ space, process }) {
    const random = this.#random;
    const startedAt = this.#world.now;
    const read = async (view) => {
      if (random.chance(0.3)) await process.sleep(random.spread(1, 300));
      const accounts = await (random.chance(0.5)
        ? view.readMultiple(Account, {})
        : view.readByIds(Account, this.accountIds));
      for (const sheet of this.sheets) accounts.push(await sheet.readWhole(view));
      const [{ sum }] = await view.aggregate(Account, {}, { sum: 'balance' });
      return { accounts, sum };
    };
    let seen;
    try {
      seen = await space.snapshot(read);
    } catch (error) {
      if (error.code !== 'SNAPSHOT_EXPIRED') throw error;
      return this.#world.count('views that expired');
    }
    const { accounts, sum } = seen;
    const total = OPENING_BALANCE * this.accountIds.length;
    if (sum !== total || totalOf(accounts) !== total + OPENING_BALANCE * this.sheets.length)
      this.#world.fail('a snapshot adds up', `it has a sum of ${sum}, and ${JSON.stringify(accounts)}`);
    this.#history.snapshot(accounts, startedAt);
    this.#world.count(`views of ${space.partitions > 1 ? 'several partitions' : 'one partition'}`);
  }

  async #look({ space }) {
    const startedAt = this.#world.now;
    const modifiers = this.#random.pick([ReadModifiers.READ_COMMITTED, ReadModifiers.REPEATABLE_READ]);
    const accounts = this.#random.chance(0.5)
      ? await space.readMultiple(Account, {})
      : [await space.readById(Account, this.#random.pick(this.accountIds), { modifiers })];
    for (const account of accounts) this.#history.read(account, startedAt);
  }

  /** One call that changes a whole sheet, or every account. */
  #markAll({ space }) {
    const operation = this.#history.begin('change of all');
    return this.#settle(operation, this.#mark(space, operation));
  }

  #mark(target, operation) {
    if (this.#random.chance(0.7)) return this.#random.pick(this.sheets).mark(target, operation);
    for (const id of this.accountIds) operation.amounts.set(id, 0);
    return target.change(Account, {}, { $push: { operations: operation.number } });
  }

  #longTransaction({ space }) {
    const random = this.#random;
    const refills = random.chance(0.5);
    return this.#transaction(space, refills ? 'refill' : 'long change', async (tx, operation) => {
      await (refills ? random.pick(this.sheets).refill(tx, operation) : this.#mark(tx, operation));
      if (operation.amounts.size === 1 && random.chance(0.4)) await this.#move(tx, operation);
      if (random.chance(0.85)) return;
      this.#world.count('long transactions given up');
      throw new ChangeOfMind();
    });
  }

  async #lookAtSheet({ space }) {
    const startedAt = this.#world.now;
    const modifiers = this.#random.pick([ReadModifiers.READ_COMMITTED, ReadModifiers.REPEATABLE_READ]);
    for (const part of await this.#random.pick(this.sheets).readParts(space, { modifiers }))
      this.#history.read(part, startedAt);
  }

  #produce({ space }) {
    const id = `j${this.#jobs.length}`;
    const operation = Object.assign(this.#history.begin('write'), { writes: id });
    this.#jobs.push(id);
    return this.#settle(operation, space.write(Job, { id }));
  }

  #consume({ space }) {
    return this.#transaction(space, 'job', async (tx, operation) => {
      const job = await tx.take(Job, {}, { timeout: this.#random.pick([0, 200]) });
      if (!job) throw new ChangeOfMind();
      await this.#perform(tx, operation, job);
    });
  }

  #worker(space) {
    const handle = async (job, tx) => {
      const operation = this.#history.begin('worker', tx);
      try {
        await this.#perform(tx, operation, job);
        if (this.#random.chance(0.2)) throw new ChangeOfMind();
        await tx.commit();
      } catch (error) {
        this.#history.failed(operation, error);
        throw error;
      }
      this.#acknowledge(operation);
    };
    return space.worker(Job, {}, handle, { backoff: 50 });
  }

  #perform(tx, operation, job) {
    operation.takes = job.id;
    return post(tx, operation, this.#random.pick(this.accountIds), 0);
  }

  /** A take outside a transaction, which leaves no trace but the job's absence. */
  async #discard({ space }) {
    const id = this.#jobs.at(-1) ?? 'none';
    const operation = Object.assign(this.#history.begin('take'), { takes: id });
    try {
      if (await space.takeById(Job, id)) this.#acknowledge(operation);
      else this.#history.aborted(operation, 'a null result');
    } catch (error) {
      this.#history.failed(operation, error);
    }
  }
}

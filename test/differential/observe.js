/**
 * Runs a program and gives its history: a record for each call, in the order in which they were made.
 *
 *   caller, call, result   Who asked what, and the answer.
 *   tx                     `{ isolation }`, shared by the records of one transaction, or undefined.
 *   batch                  The same for calls that were made together, without awaiting.
 *   start, end             When it was made and answered, as positions in one sequence of events.
 */
import { normalise, perform } from './calls.js';
import { PAUSE_MS } from './generate.js';
import { Grid, TRANSACTION_LEASE_MS } from './grid.js';

const MAX_EVENTS = 200_000;
/** A pause needs a moment with no call under way. It is left out if none comes in this many milliseconds. */
const PAUSE_PATIENCE_MS = 60;

export async function observe(program, setting) {
  const run = new Run(setting);
  let ended = false;
  const running = run.program(program).finally(() => (ended = true));
  running.catch(() => {}); // It is awaited below.
  await run.grid.advance(0);
  for (let events = 0; !ended && events < MAX_EVENTS && (await run.grid.step()); events++);
  if (ended) await running;
  const [error] = run.grid.errors;
  const trouble = error ? `It reported ${error.stack}` : ended ? undefined : 'It never ended.';
  return { history: run.history, trouble };
}

class Run {
  history = [];
  #setting;
  #position = 0;
  #underWay = 0;
  #pausing;

  constructor(setting) {
    this.#setting = setting;
    this.grid = new Grid(setting);
  }

  async program({ types, entries, callers }) {
    const { grid } = this;
    const owner = { caller: 'setup', target: grid.connect() };
    for (const call of entries) await this.#calls(owner, [call]);

    const sharesHandle = !this.#setting.delayed || grid.random.chance(0.2);
    const spaces = callers.map(() => (sharesHandle ? owner.target : grid.connect()));
    await Promise.all(
      callers.map((actions, at) => this.#actions({ caller: 'ABCD'[at], target: spaces[at] }, actions)),
    );

    // The contents are read again after each pause, which shows the leases that the entries were left with.
    const leased = /lease|renew/.test(JSON.stringify([entries, callers]));
    const audit = { ...owner, caller: 'audit' };
    for (let round = 0; round < (leased ? 3 : 1); round++) {
      if (round > 0) await this.#pause(audit);
      for (const type of types)
        await this.#calls(audit, [{ method: 'readMultiple', type, args: [{}], options: {} }]);
    }
  }

  /** Gives false if a transaction has been aborted under its caller. */
  async #actions(context, actions) {
    for (const action of actions) {
      await this.#think();
      while (this.#pausing) await this.#pausing;
      if (action.pause) await this.#pause(context);
      else if (action.isolation) await this.#transaction(context, action);
      else if (!(await this.#calls(context, action.calls)) && context.tx) return false;
    }
    return true;
  }

  async #think() {
    const { grid } = this;
    if (grid.random.chance(0.3)) await grid.sleep(grid.random.spread(0.05, 10));
    // On direct links, callers take turns only between promise callbacks.
    else for (let turns = grid.random.between(0, 8); turns > 0; turns--) await undefined;
  }

  async #transaction({ caller, target }, { isolation, actions, end }) {
    const context = {
      caller,
      tx: { isolation },
      target: await target.begin({ isolation, lease: TRANSACTION_LEASE_MS }),
    };
    const alive = await this.#actions(context, actions);
    await this.#think();
    while (this.#pausing) await this.#pausing;
    await this.#calls(context, [{ method: alive ? end : 'abort' }]);
  }

  async #calls({ caller, tx, target }, calls) {
    const batch = this.history.length;
    const results = await Promise.all(
      calls.map(async (call) => {
        const record = { caller, tx, batch, call, start: this.#position++, startMs: this.grid.now };
        this.history.push(record);
        this.#underWay++;
        record.result = normalise(call, await perform(target, call), this.#setting.partitions);
        this.#underWay--;
        Object.assign(record, { end: this.#position++, endMs: this.grid.now });
        return record.result;
      }),
    );
    return !results.some(({ error }) => error === 'DEADLOCK' || error === 'TRANSACTION_ABORTED');
  }

  async #pause({ caller }) {
    const { grid } = this;
    const busy = () => this.#underWay + grid.messages > 0;
    const pause = async () => {
      for (let waitedMs = 0; busy() && waitedMs < PAUSE_PATIENCE_MS; waitedMs += 5) await grid.sleep(5);
      if (busy()) return;
      const [start, startMs] = [this.#position++, grid.now];
      await grid.sleep(PAUSE_MS);
      const times = { start, startMs, end: this.#position++, endMs: grid.now };
      this.history.push({
        caller,
        batch: this.history.length,
        call: { method: 'pause' },
        result: { value: null },
        ...times,
      });
    };
    await (this.#pausing = pause().finally(() => (this.#pausing = undefined)));
  }
}

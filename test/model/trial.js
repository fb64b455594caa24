// Plays steps on a real space, and has the naive one judge each outcome and each call that is left waiting.
import { inspect, isDeepStrictEqual as same } from 'node:util';
import { expect } from 'chai';
import { IDS, NaiveSpace, isExclusive, isFind, isLocking, isPatient, matches } from './naive-space.js';
import { callOf, isSpreadOverTime, perform, shopsOf } from './steps.js';

const VIEWS = [{ modifiers: 'READ_COMMITTED' }, { modifiers: 'DIRTY_READ' }];
const show = (value) => inspect(value, { depth: 4, breakLength: 200 });

/** Lets promises run, and the searches for deadlocks across partitions. */
export async function settle(clock, ticks) {
  await new Promise(setImmediate);
  for (let tick = 0; tick < ticks; tick++) {
    clock.advance(250);
    await new Promise(setImmediate);
  }
}

export class Trial {
  #model = new NaiveSpace();
  /** Each actor's open transaction. */
  #txs = new Map();
  /** The calls that had no answer when they were last judged, in order of arrival. */
  #open = [];
  /** Locks on absent entries, which a call that waited may have picked up for its transaction. */
  #leftovers = [];
  #serial = 0;

  constructor({ space, clock }, type, tally) {
    Object.assign(this, { space, clock, type, tally, shops: shopsOf(space) });
  }

  async play(step) {
    const { actor, name } = step;
    let tx = this.#txs.get(actor) ?? null;
    const waiting = this.#open.find((call) => call.tx === tx);
    if (name === 'cancel') {
      waiting?.controller.abort({ code: 'CANCELLED' });
    } else if (name === 'commit' || name === 'abort') {
      if (!tx || (waiting && name === 'commit')) return;
      await tx[name]();
      this.#model.end(tx, name === 'commit');
      this.#txs.delete(actor);
    } else {
      if (tx ? waiting : actor === 0 && this.#open.length > 4) return;
      if (actor > 0 && !tx) this.#txs.set(actor, (tx = await this.space.begin({ lease: Infinity })));
      this.#start(callOf(step, tx, this.shops, 100 * ++this.#serial));
    }
    await this.#judge();
  }

  /** Commits whoever can commit. Then only waits for matches may be left, or a deadlock has been missed. */
  async finish() {
    while (this.#txs.size + this.#open.length > 0) {
      const [actor] = [...this.#txs].find(([, tx]) => !this.#open.some((call) => call.tx === tx)) ?? [];
      const patient = this.#open.find(isPatient);
      if (actor === undefined && !patient) expect.fail(`these wait for ever: ${this.#describe(this.#open)}`);
      if (actor === undefined) patient.controller.abort({ code: 'CANCELLED' });
      await (actor === undefined ? this.#judge() : this.play({ actor, name: 'commit' }));
    }
  }

  #start(call) {
    call.scattered = this.space.partitions > 1 && call.template !== undefined && !('shop' in call.template);
    if (isSpreadOverTime(call)) call.waits = false;
    call.controller = new AbortController();
    this.#open.push(call);
    perform(call.tx ?? this.space, this.type, call, call.controller.signal).then(
      (result) => (call.outcome = { result }),
      (error) => (call.outcome = { code: error.code ?? error }),
    );
  }

  async #judge() {
    const { space, type } = this;
    await settle(this.clock, 0);
    if (space.partitions > 1 && this.#open.filter(({ outcome }) => !outcome).length > 1)
      await settle(this.clock, 4);
    const views = await Promise.all(
      VIEWS.map((view) => space.readMultiple(type, {}, { ...view, orderBy: { id: 'asc' } })),
    );
    const done = this.#open.filter(({ outcome }) => outcome);
    const model = this.#explain(this.#model, done, views);
    if (!model) expect.fail(`no order explains ${this.#describe(done)} and ${show(views)}`);
    this.#model = model;
    for (const call of done) {
      this.tally(
        call.parked ? `woken ${call.outcome.code ?? 'with a result'}` : (call.outcome.code ?? 'result'),
      );
      if (call.parked && call.name === 'readByIds' && call.tx) this.#leftovers.push(call);
      this.#checkTurn(call);
    }
    this.#open = this.#open.filter(({ outcome }) => !outcome);
    for (const [actor, tx] of this.#txs) if (tx.status !== 'active') this.#txs.delete(actor);
    for (const call of this.#open) {
      call.parked = true;
      call.behind = this.#aheadInLine(model, call);
      if (!call.waits || !this.#mayWait(model, call))
        expect.fail(`nothing holds up ${this.#describe([call])}`);
    }
  }

  /** The state after some order of the calls that gives each its outcome, and ends as the space has. */
  #explain(model, calls, views) {
    if (calls.length === 0) {
      const hidden = this.#halfWritten().filter((id) =>
        this.#open.some(({ outcome, ids }) => !outcome && ids?.includes(id)),
      );
      const known = (entries, view) => entries.filter(({ id }) => view !== 1 || !hidden.includes(id));
      return VIEWS.every((view, at) => same(known(model.all(view), at), known(views[at], at)))
        ? model
        : undefined;
    }
    for (const call of calls) {
      const next = model.copy();
      const end =
        this.#allows(next, call) &&
        this.#explain(
          next,
          calls.filter((other) => other !== call),
          views,
        );
      if (end) return end;
    }
    return undefined;
  }

  #allows(model, call) {
    const { code } = call.outcome;
    if (code === 'CANCELLED') return call.controller.signal.aborted;
    if (code === 'TRANSACTION_ENDED') return call.tx?.status === 'aborted';
    if (code === 'LOCK_TIMEOUT')
      return (
        !call.waits &&
        (model.blocked(call) || this.#doubtful(model, call).length > 0 || this.#isInLine(model, call))
      );
    if (code === 'DEADLOCK') {
      const circular = call.tx !== null && this.#reaches(model, call, call.tx, new Set());
      model.end(call.tx, false);
      return circular;
    }
    // A dirty read may see a part of a call that spans partitions, even of one that is then refused.
    const refused = ({ name, scattered, outcome }) =>
      ['change', 'clear'].includes(name) && scattered && outcome?.code;
    const writers =
      this.space.partitions > 1 &&
      this.#open.some((other) => other !== call && (other.name === 'writeMultiple' || refused(other)));
    if (writers && call.modifiers === 'DIRTY_READ') return code === undefined;
    // One partition's refusal ends a write at once, whatever its other parts were waiting for.
    if (this.space.partitions > 1 && call.entries && code) {
      return this.shops.some((shop) => {
        const entries = call.entries.filter((entry) => entry.shop === shop);
        return model.copy().accepts({ ...call, entries, ids: entries.map(({ id }) => id) }, call.outcome);
      });
    }
    return model.accepts(call, call.outcome, this.#doubtful(model, call));
  }

  /** The other calls that may hold the entry while they wait for more, or be ahead in its queue. */
  #rivals(model, call, id) {
    if (!isLocking(call)) return [];
    const others = [...this.#open, ...this.#leftovers.filter(({ tx }) => tx.status === 'active')];
    return others.filter((other) => {
      if (other === call || !other.waits || !isLocking(other) || (other.tx && other.tx === call.tx))
        return false;
      if (!isExclusive(call) && !isExclusive(other)) return false;
      const gathers = other.ids ? other.ids.length > 1 : !isFind(other);
      const queues =
        call.tx && call.waits && !isExclusive(call) && model.locks.some((lock) => lock.id === id);
      return (gathers || queues) && model.wants(other).includes(id);
    });
  }

  /** Outside a transaction, a change waits for the handle's earlier changes of the same entries. */
  #isInLine(model, call) {
    return this.#aheadInLine(model, call).length > 0;
  }

  /** A call stays behind another even if the entry that they had in common has since changed. */
  #aheadInLine(model, call) {
    const ordered = (other) => !other.tx && isExclusive(other) && !isFind(other);
    // An entry counts for a template if either of its values matches, since its holder may yet commit.
    const covered = (other) => [
      ...model.wants(other),
      ...IDS.filter((id) => matches(model.pending.get(id)?.value, other.template)),
    ];
    const ids = (other) =>
      other.ids ?? (other.template.id === undefined ? covered(other) : [other.template.id]);
    const writes = ({ entries = [] }, { template }) =>
      template && entries.some((entry) => matches(entry, template));
    const earlier = this.#open
      .slice(0, this.#open.indexOf(call))
      .filter((other) => other.waits && ordered(other));
    const overlaps = (other) =>
      ids(other).some((id) => ids(call).includes(id)) || writes(call, other) || writes(other, call);
    return ordered(call) ? earlier.filter((other) => call.behind?.includes(other) || overlaps(other)) : [];
  }

  #doubtful(model, call) {
    return this.#needs(model, call).filter((id) => this.#rivals(model, call, id).length > 0);
  }

  /** A template that names one entry waits for that entry's lock, as a call by id does. */
  #needs(model, call) {
    const { id, shop } = call.template ?? {};
    if (call.parked && id !== undefined && shop !== undefined) return [id];
    if (!call.name.endsWith('IfExists')) return model.wants(call);
    // A holder may have changed a pending match since a call began to wait for it.
    return call.parked ? IDS : [...model.wants(call), ...this.#halfWritten()];
  }

  /** A write across partitions that is still waiting has already made some of its changes. */
  #halfWritten() {
    return this.space.partitions > 1
      ? this.#open.flatMap(({ name, waits, ids }) => (waits && name === 'writeMultiple' ? ids : []))
      : [];
  }

  #mayWait(model, call) {
    const held = this.#needs(model, call).some(
      (id) => model.holders(call, id).length + this.#rivals(model, call, id).length > 0,
    );
    if (!isFind(call)) return held || this.#isInLine(model, call);
    if (call.modifiers === 'DIRTY_READ' && this.#open.some(({ name }) => name === 'writeMultiple'))
      return true;
    const doubtful = this.#doubtful(model, call);
    const starved = model.free(call).every(({ id }) => doubtful.includes(id));
    // A partition that had no match isn't asked again until the lock elsewhere is gone.
    return isPatient(call) ? starved : held && (starved || call.scattered);
  }

  /** Whether the call could be waiting for the transaction, directly or through others. */
  #reaches(model, call, tx, seen) {
    if (seen.has(call)) return false;
    seen.add(call);
    return this.#needs(model, call).some((id) => {
      const rivals = this.#rivals(model, call, id);
      const txs = [...model.holders(call, id), ...rivals.map((rival) => rival.tx)].filter(Boolean);
      const next = [...rivals, ...this.#open.filter((other) => txs.includes(other.tx))];
      return txs.includes(tx) || next.some((other) => this.#reaches(model, other, tx, seen));
    });
  }

  /** A change outside any transaction never overtakes an earlier one that wants only the same entry. */
  #checkTurn(call) {
    if (call.tx || !call.entries || call.outcome.code) return;
    // One that holds some of its entries while it waits for the rest may go ahead of those that hold none.
    if (call.parked && new Set(call.ids).size > 1) return;
    const earlier = this.#open.slice(0, this.#open.indexOf(call));
    const passed = earlier.filter(
      (other) => !other.outcome && other.ids?.length === 1 && call.ids.includes(other.ids[0]),
    );
    if (passed.length > 0) expect.fail(`${this.#describe([call])} overtook ${this.#describe(passed)}`);
  }

  #describe(calls) {
    return show(calls.map((call) => ({ ...call, tx: call.tx?.id, controller: undefined })));
  }
}

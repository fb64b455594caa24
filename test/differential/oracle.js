/**
 * Searches for an order in which a real space of one partition makes all the moves, with the expected results.
 *
 * The search is depth first, and begins with the order in which the moves were seen to end, which is nearly always
 * right. A space can't be copied, so going back means replaying on a new one. A move that has to wait for a lock can
 * be left waiting while others are made, as it would be for a user.
 */
import { isDeepStrictEqual } from 'node:util';
import { Random } from '../simulation/random.js';
import { isPassive } from './allowances.js';
import { FINDS, READS, normalise, perform } from './calls.js';
import { TYPES, keysOf } from './entries.js';
import { PAUSE_MS } from './generate.js';
import { Grid, TRANSACTION_LEASE_MS } from './grid.js';

const MAX_REPLAYS = 8000;
const REPLAYS_TO_GUESS = 30;

/** The likeliest places of a move between its start and its end: last, first if it only reads, and first. */
const GUESSES = [() => 1, ({ record }) => (isPassive(record) ? 0 : 1), () => 0];

const share = (a, b) => a.some((item) => b.includes(item));

/** Gives whether the moves are `explained`. If not, also the attempt that came `closest`, and whether the search was `exhaustive`. */
export async function explain(given, partitions, mostReplays = MAX_REPLAYS) {
  const moves = given.map((move, index) => ({ ...move, index }));
  for (const move of moves) {
    move.afterEndOf = moves.filter(
      (other) => other.end < (share(other.keys, move.keys) ? move.start : (move.lagsFrom ?? move.start)),
    );
    move.afterStartOf = moves.filter((other) => isIssuedBefore(other, move));
    move.conflicts = new Set(moves.filter((other) => conflict(other, move)));
  }
  // A wrong guess early on may show only at the end, and then takes very long to undo. So many short searches come
  // first, each with another guess at when the moves took effect. Few outcomes need a call to be left waiting.
  const random = new Random(moves.length);
  let replays = 0;
  for (let guess = 0; replays < mostReplays / 2; guess++) {
    // The parts of a read are checked only once all are made, so every other guess keeps them together.
    const places = new Map(moves.map(({ record }) => [record, random.fraction()]));
    const anywhere = ({ record }) =>
      guess % 2 ? random.pick([0, 1, random.fraction()]) : places.get(record);
    const order = inOrder(moves, GUESSES[guess] ?? anywhere);
    const mayWait = guess % 3 === 0 && guess > 0;
    const verdict = await searchInOrder(order, { partitions, mostReplays: REPLAYS_TO_GUESS, mayWait });
    replays += verdict.replays;
    if (verdict.explained || (verdict.exhaustive && mayWait)) return { ...verdict, replays };
  }
  const order = inOrder(moves, () => 1);
  const verdict = await searchInOrder(order, { partitions, mostReplays: mostReplays / 2, mayWait: true });
  return { ...verdict, replays: replays + verdict.replays };
}

/** Sorts the moves by a time for each, which `fraction` places between its start and its end. */
function inOrder(moves, fraction) {
  const times = moves.map((move) => move.start + fraction(move) * (move.end - move.start));
  return moves.toSorted((a, b) => times[a.index] - times[b.index]);
}

async function searchInOrder(moves, { partitions, mostReplays, mayWait }) {
  const seen = new Set();
  let replays = 0;
  let closest = { progress: -1 };

  async function search(trial) {
    if (!trial.difference && trial.results.size === moves.length) return true;
    const choices = trial.difference ? [] : trial.choices(moves);
    const progress = trial.results.size + (trial.difference ? 0.5 : 0);
    if (choices.length === 0 && progress > closest.progress) closest = { progress, ...trial.summary() };
    const path = [...trial.path];
    for (const choice of choices) {
      if (seen.has(fingerprint([...path, choice]))) continue;
      if (trial.path.length > path.length) {
        if (replays > mostReplays || ++replays > mostReplays) return false;
        trial = await new Trial(partitions).begin(moves);
        for (const earlier of path) await trial.make(earlier);
      }
      await trial.make(choice);
      seen.add(fingerprint(trial.path));
      if (!mayWait && !trial.results.has(choice.move)) continue;
      // A move that changes nothing and gives the right result is never better made later.
      const harmless = !trial.difference && trial.results.has(choice.move) && hasNoEffect(choice.move);
      if (await search(trial)) return true;
      if (harmless) return false;
    }
    return false;
  }

  const explained = await search(await new Trial(partitions).begin(moves));
  return { explained, closest, exhaustive: replays <= mostReplays, replays };
}

/**
 * Unawaited calls keep their order if they can touch the same entry. So do those that go to the same single
 * partition, unless the first had to wait there, which shows in its being answered later.
 */
function isIssuedBefore({ record: a, keys, mayWait }, { record: b, keys: laterKeys }) {
  if (a.batch !== b.batch || a.start >= b.start) return false;
  // Outside a transaction, a call that waits holds back only later changes, and only if it is a change itself.
  const changes = ({ call }) => ![...READS, ...FINDS].includes(call.method);
  if (mayWait && !(changes(a) && changes(b))) return false;
  return share(keys, laterKeys) || (!a.spans && !b.spans && share(a.reached, b.reached) && a.end < b.end);
}

function hasNoEffect({ record, expected }) {
  if (!expected) return false;
  const nothing = expected.error !== undefined || [expected.value ?? []].flat().length === 0;
  const finds = [...FINDS, ...READS].includes(record.call.method) && record.tx?.isolation !== 'SERIALIZABLE';
  return isPassive(record) || (nothing && finds) || (!record.tx && expected.error !== undefined);
}

/** Whether the order of two moves can matter, if neither waits. All entries of a FIFO type share one order. */
function conflict(a, b) {
  if (isPassive(a.record) && isPassive(b.record)) return false;
  const widened = ({ keys }) => keys.map((key) => (TYPES[key.split(' ')[0]].fifo ? key.split(' ')[0] : key));
  return share(widened(a), widened(b));
}

/** The same for two paths that differ only in the order of moves that don't conflict, and so reach one state. */
function fingerprint(path) {
  const marks = [];
  path.forEach(({ move, calls, amidWaits }, at) => {
    const before = path
      .slice(0, at)
      .filter((earlier) => amidWaits || earlier.amidWaits || move.conflicts.has(earlier.move));
    marks[move.index] =
      before.reduce((bits, earlier) => bits | (1n << BigInt(earlier.move.index)), 0n).toString(36) +
      `/${move.otherwise?.indexOf(calls)}`;
  });
  return marks.join();
}

/** One space of one partition, and the moves that have been made on it. */
class Trial {
  path = [];
  results = new Map();
  /** The first result that wasn't the expected one. */
  difference;
  #grid = new Grid({ partitions: 1, delayed: false, seed: 0 });
  /** The handle of each caller, and the counterpart of each observed transaction. */
  #targets = new Map();
  #partitions;

  /** `partitions` is that of the observed run, and says only which orders of a list are the same. */
  constructor(partitions) {
    this.#partitions = partitions;
  }

  /** Transactions begin first, so in a deadlock with a plain call it is that call which gives way and runs again. */
  async begin(moves) {
    for (const { caller, tx } of moves.map(({ record }) => record)) {
      if (!this.#targets.has(caller)) this.#targets.set(caller, this.#grid.connect());
      if (!tx || this.#targets.has(tx)) continue;
      const options = { isolation: tx.isolation, lease: TRANSACTION_LEASE_MS };
      this.#targets.set(tx, await this.#targets.get(caller).begin(options));
    }
    await this.#grid.advance(1);
    return this;
  }

  choices(moves) {
    const made = new Set(this.path.map(({ move }) => move));
    const amidWaits = made.size > this.results.size;
    return moves
      .filter((move) => !made.has(move))
      .filter(({ afterEndOf }) => afterEndOf.every((other) => this.results.has(other)))
      .flatMap((move) => {
        const ahead = move.afterStartOf.filter((other) => !made.has(other));
        // A refusal that rests on one share of a call follows only the calls on that share's entries.
        const isFree = (calls) =>
          !ahead.some(({ keys }) => calls === move.calls || share(keys, calls.flatMap(keysOf)));
        return [move.calls, ...(move.otherwise ?? [])]
          .filter(isFree)
          .map((calls) => ({ move, calls, amidWaits }));
      });
  }

  async make({ move, calls, amidWaits }) {
    const pause = move.record.call.method === 'pause';
    const target = this.#targets.get(move.record.tx ?? move.record.caller);
    const answers = pause ? [{ value: null }] : calls.map((call) => perform(target, call));
    void Promise.all(answers).then((results) => this.#check(move, results));
    await this.#grid.advance(pause ? PAUSE_MS : 0);
    if (this.#grid.errors.length > 0) throw this.#grid.errors[0];
    this.path.push({ move, calls, amidWaits: amidWaits || !this.results.has(move) });
  }

  summary() {
    const made = this.path.map(({ move, calls }) => ({ move, calls, result: this.results.get(move) }));
    return { made, difference: this.difference };
  }

  #check(move, results) {
    const { record, whole, unordered } = move;
    const joined =
      results.length === 1
        ? results[0]
        : (results.find(({ error }) => error) ?? { value: results.flatMap(({ value }) => value) });
    let result = normalise(record.call, joined, this.#partitions);
    let { expected } = move;
    this.results.set(move, result);
    if (whole && !result.error) {
      const parts = [...this.results].filter(([other]) => other.whole === whole);
      if (parts.length < whole.count) return;
      [result, expected] = [whole.combine(parts.map(([, { value }]) => value)), record.result];
    }
    const same = unordered
      ? isDeepStrictEqual(asSet(result), asSet(expected))
      : isDeepStrictEqual(result, expected);
    if (!same) this.difference ??= { move, result };
  }
}

const asSet = ({ value, error }) => error ?? new Set([value].flat());

/**
 * The calls that run in slices, and those that wait for long work. Both are parked, so that they can be cancelled like
 * any other, and their callers' later calls on the same entries are held up behind them. To a caller it is then as if
 * the long work had taken one step.
 */
import { ChurnMap } from '../../model/churn-map.js';
import { mayChange } from '../../protocol/data-messages.js';
import { checkNoFreeze } from '../isolation/freeze.js';
import { Gate } from '../slicing/gate.js';
import type { Slicer, Steps } from '../slicing/slicer.js';
import { type Call, Wait } from '../state/call.js';
import type { Session } from '../state/session.js';
import type { Txn } from '../state/txn.js';
import type { WorkQueue } from '../state/work-queue.js';
import type { CommitHold } from '../transactions/commit-hold.js';
import { WaitingChanges, keepsOrder } from './waiting-changes.js';

export class LongCalls {
  readonly #slicer: Slicer;
  readonly #work: WorkQueue;
  readonly #hold: CommitHold;
  readonly #heldUp = new ChurnMap<Txn | Session, WaitingChanges>();
  /** The other reads that wait for long work. They hold up only changes, which they would otherwise see. */
  readonly #heldUpReads = new ChurnMap<Txn | Session, WaitingChanges>();

  constructor(slicer: Slicer, work: WorkQueue, hold: CommitHold) {
    this.#slicer = slicer;
    this.#work = work;
    this.#hold = hold;
  }

  /** Throws `Busy` if the call can't run now. */
  checkClear(call: Call): void {
    const { txn } = call;
    if (txn?.gate) throw txn.gate.busy;
    if (call.needsFreeze) checkNoFreeze(call);
    call.needsFreeze = false;
    checkNotBehind(call, this.#heldUp);
    if (this.#heldUpReads.size > 0 && mayChange(call)) checkNotBehind(call, this.#heldUpReads);
    if (this.#hold.gate && (!txn || txn.implicit) && mayChange(call)) throw this.#hold.gate.busy;
  }

  /** Gives the wait of a call that is to run again when the gate opens. */
  waitAt(call: Call, gate: Gate): Wait {
    // A scan may have come upon the gate between its slices, and the work may have ended since.
    if (gate.isOpen) this.#work.calls.push(call);
    else gate.whenOpen(() => call.wait?.gate === gate && this.#work.calls.push(call));
    return waitFor(gate);
  }

  /** Gives the wait of a call that goes on in later slices. Its steps have been begun, and have yielded `first`. */
  run(call: Call, steps: Steps, first: Gate | undefined): Wait {
    call.job = this.#slicer.add(steps, 'while serving', first);
    this.guard(call);
    return waitFor((call.gate ??= new Gate()));
  }

  /** While a call is locking rows, its transaction's other calls wait, and so does whoever needs one of its rows. */
  guard(call: Call): void {
    const { txn } = call;
    if (txn && (call.locking || txn.implicit)) txn.gate = call.gate ??= new Gate();
  }

  /** Ends a call's work, whether it is done or not. */
  stop(call: Call): void {
    const { job, gate, txn } = call;
    call.job = call.gate = undefined;
    if (job) this.#slicer.cancel(job);
    call.thaw();
    if (txn && txn.gate === gate) txn.gate = undefined;
    gate?.open();
  }

  /** Notes that a call has been parked at a gate, and that it no longer is. */
  add(call: Call): void {
    call.session.atGates.add(call);
    const byCaller = this.#listFor(call);
    // A read that is at work already sees the entries as they were, and one that has waited for a match has lost its place.
    if (byCaller === this.#heldUpReads && (call.job || call.view || call.unwatch)) return;
    const calls = byCaller.get(call.caller) ?? new WaitingChanges();
    byCaller.set(call.caller, calls);
    calls.add(call);
  }

  delete(call: Call): void {
    call.session.atGates.delete(call);
    const byCaller = this.#listFor(call);
    const calls = byCaller.get(call.caller);
    calls?.delete(call);
    if (calls?.size === 0) byCaller.delete(call.caller);
  }

  #listFor(call: Call): ChurnMap<Txn | Session, WaitingChanges> {
    return keepsOrder(call) || mayChange(call) ? this.#heldUp : this.#heldUpReads;
  }
}

function checkNotBehind(call: Call, byCaller: ChurnMap<Txn | Session, WaitingChanges>): void {
  const earlier =
    byCaller.size > 0 && !call.begun && !call.view && byCaller.get(call.caller)?.overlapping(call);
  if (earlier && !earlier.wait!.gate!.isOpen) throw earlier.wait!.gate!.busy;
}

function waitFor(gate: Gate): Wait {
  const wait = new Wait('shared');
  wait.needs = 'none';
  wait.gate = gate;
  return wait;
}

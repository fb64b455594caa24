/**
 * Runs long work a slice at a time, and each job in its turn. Such work is a generator, which yields
 * whenever the meter is spent. If it yields a gate, it sleeps until that opens.
 *
 * On a busy path, declare generator functions at the top level. V8 takes microseconds to make a closure of one.
 */
import type { Runtime } from '../../model/runtime.js';
import { Gate } from './gate.js';
import { Meter } from './meter.js';
import { inTurn } from './turns.js';

export type Steps<R = void> = Generator<Gate | undefined, R, void>;

const STEPS_PROTOTYPE = (Object.getPrototypeOf(function* () {}) as { prototype: object }).prototype;

export const isSteps = (value: unknown): value is Steps<unknown> =>
  typeof value === 'object' && Object.prototype.isPrototypeOf.call(STEPS_PROTOTYPE, value!);

/** How finely work is cut. Tests and simulations make these numbers tiny, so that small data takes the long paths. */
export interface Slicing {
  /** Gives the units of work for the next slice. */
  units(): number;
  /** A transaction with more locks than this is logged and ended in slices. */
  readonly smallCount: number;
  /** Beyond this many rows with objects of their own, locks are kept in their packed form. */
  readonly rowObjects: number;
  /** Runs a task later, as a step of its own, without keeping I/O waiting for long. */
  soon(task: () => void): void;
}

/** A slice takes about half a millisecond. */
export const defaultSlicing: Slicing = {
  units: () => 6000,
  smallCount: 500,
  rowObjects: 20_000,
  soon: inTurn,
};

export class Job {
  constructor(
    readonly steps: Steps<unknown>,
    /** Work that neither answers a caller nor makes a record also goes on while the engine is passive. */
    readonly runs: 'while serving' | 'always',
  ) {}
}

export class Slicer {
  readonly meter = new Meter();
  readonly slicing: Slicing;
  readonly #runtime: Runtime;
  readonly #step: (slice: () => void) => void;
  readonly #jobs = new Set<Job>();
  /** The jobs that wait for a turn, in order. */
  readonly #ready = new Set<Job>();
  /** The jobs whose gates have opened in this step. */
  readonly #woken: Job[] = [];
  #running: Job | undefined;
  #turnIsDue = false;

  /** `step` runs a slice as a step of the engine. */
  constructor(slicing: Slicing, runtime: Runtime, step: (slice: () => void) => void) {
    this.slicing = slicing;
    this.#runtime = runtime;
    this.#step = step;
  }

  /** Whether no long work is under way. */
  get idle(): boolean {
    return this.#jobs.size === 0;
  }

  /** Fills the meter for one slice. */
  refill(): void {
    this.meter.left = this.slicing.units();
  }

  /** Does the first slice of some work at once, and any others later. */
  start(steps: Steps): void {
    this.refill();
    const { done, value } = steps.next();
    if (!done) this.add(steps, 'while serving', value);
  }

  /** Goes on with the steps in later turns. `gate` is what they last yielded, if they have begun. */
  add(steps: Steps<unknown>, runs: Job['runs'], gate?: Gate): Job {
    const job = new Job(steps, runs);
    this.#jobs.add(job);
    this.#suspend(job, gate);
    return job;
  }

  /** Ends a job, and runs its `finally` blocks. */
  cancel(job: Job): void {
    if (!this.#jobs.delete(job)) return;
    this.#ready.delete(job);
    if (job !== this.#running) job.steps.return(undefined);
  }

  cancelAll(runs: Job['runs']): void {
    for (const job of this.#jobs) if (job.runs === runs) this.cancel(job);
  }

  /** Gives a gate that opens after this long. */
  after(delayMs: number, { keepAlive = true } = {}): Gate {
    const gate = new Gate();
    this.#runtime.setTimer(delayMs, () => gate.open()).keepAlive(keepAlive);
    return gate;
  }

  /** Lets one of the jobs whose gates have opened go on at once, and gives false if there is none. */
  resumeWoken(): boolean {
    const job = this.#woken.shift();
    if (!job) return false;
    this.refill();
    this.#advance(job);
    return true;
  }

  #suspend(job: Job, gate: Gate | undefined): void {
    if (gate && !gate.isOpen) return gate.whenOpen(() => this.#woken.push(job));
    this.#ready.add(job);
    this.#requestTurn();
  }

  #requestTurn(): void {
    if (this.#turnIsDue || this.#ready.size === 0) return;
    this.#turnIsDue = true;
    this.slicing.soon(() => this.#step(() => this.#takeTurn()));
  }

  #takeTurn(): void {
    this.#turnIsDue = false;
    const [job] = this.#ready;
    if (!job) return;
    this.#ready.delete(job);
    this.refill();
    this.#advance(job);
    this.#requestTurn();
  }

  #advance(job: Job): void {
    if (!this.#jobs.has(job)) return;
    this.#running = job;
    const { done, value } = job.steps.next();
    this.#running = undefined;
    if (done) this.#jobs.delete(job);
    else if (this.#jobs.has(job)) this.#suspend(job, value);
    else job.steps.return(undefined);
  }
}

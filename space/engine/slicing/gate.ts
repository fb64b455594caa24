/**
 * Stands for some long work that is under way, and opens when that is done. Such work never waits for a lock, so
 * whoever waits at a gate can't be part of a deadlock.
 */
export class Gate {
  /** It is undefined once the gate is open. */
  #waiting: (() => void)[] | undefined = [];
  #busy: Busy | undefined;

  get isOpen(): boolean {
    return this.#waiting === undefined;
  }

  /** What to throw in order to wait here. */
  get busy(): Busy {
    return (this.#busy ??= new Busy(this));
  }

  /** The gate may open in the middle of a change, so `wake` must do no more than queue its work. */
  whenOpen(wake: () => void): void {
    if (this.#waiting) this.#waiting.push(wake);
    else wake();
  }

  open(): void {
    const waiting = this.#waiting;
    this.#waiting = undefined;
    if (waiting) for (const wake of waiting) wake();
  }
}

/**
 * An operation throws this, before it has changed anything, when it comes upon long work that is half done. It is run
 * again when the gate opens, so to its caller the work seems to have taken one step.
 */
export class Busy extends Error {
  constructor(readonly gate: Gate) {
    super('Long work is in the way.');
  }
}

/**
 * Holds back a partition's commits for the moment that it takes to open a view on every partition. Holds that overlap
 * are one hold, which ends no later than the first would. All holds together get at most a fifth of the time.
 */
import type { Runtime, Timer } from '../../model/runtime.js';
import { Gate } from '../slicing/gate.js';

const SHARE_OF_TIME = 1 / 5;
/** A new hold is refused while earlier ones have had this much more than their share. */
const MAX_DEBT_MS = 100;

export class CommitHold {
  /** It is set for as long as commits are held back. */
  gate: Gate | undefined;
  readonly #runtime: Runtime;
  readonly #holders = new Set<string>();
  #timer: Timer | undefined;
  #debtMs = 0;
  #debtAt = 0;

  constructor(runtime: Runtime) {
    this.#runtime = runtime;
  }

  /** How long it will take until the holds so far have had no more than their share. */
  get restMs(): number {
    return this.#updateDebt() / SHARE_OF_TIME;
  }

  /** Gives false if it refuses. */
  begin(holder: string, limitMs: number): boolean {
    if (this.#updateDebt() >= MAX_DEBT_MS) return false;
    this.#holders.add(holder);
    this.gate ??= new Gate();
    this.#timer ??= this.#runtime.setTimer(limitMs, () => this.lift());
    return true;
  }

  /** Gives whether commits have been held back ever since this holder began. */
  end(holder: string): boolean {
    const held = this.#holders.delete(holder);
    if (held && this.#holders.size === 0) this.lift();
    return held;
  }

  lift(): void {
    const { gate } = this;
    this.#updateDebt();
    this.#timer?.cancel();
    this.#holders.clear();
    this.gate = this.#timer = undefined;
    gate?.open();
  }

  #updateDebt(): number {
    const now = this.#runtime.now();
    const rate = (this.gate ? 1 : 0) - SHARE_OF_TIME;
    this.#debtMs = Math.max(0, this.#debtMs + (now - this.#debtAt) * rate);
    this.#debtAt = now;
    return this.#debtMs;
  }
}

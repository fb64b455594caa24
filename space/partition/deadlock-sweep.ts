/**
 * Finds the deadlocks that span partitions. A partition asks its peers what the holders of its wanted locks
 * are waiting for, and follows those waits in turn. The answers are from different moments, so a cycle counts
 * only if asking again shows the very same waits: then they all held at once. The victim is the youngest of
 * the cycle, whoever finds it, and the partition where it waits is told to abort it.
 *
 * Most waits end soon, so normally only those that last are followed. For a while after a deadlock, though,
 * a wait that may have closed a cycle is followed as soon as it begins.
 */
import type { Engine } from '../engine/engine.js';
import { deadlocked, resolve } from '../engine/locks/deadlock.js';
import { WaitWalk } from '../engine/scheduler/wait-graph.js';
import { FEW_WAITS } from '../engine/scheduler/wait-reports.js';
import type { Runtime } from '../model/runtime.js';
import type { Link } from '../protocol/connection.js';
import { BreakDeadlock } from '../protocol/transaction-messages.js';
import { type ClusterWait, ClusterWaits, inBoth } from './cluster-waits.js';
import { Ticker } from '../model/ticker.js';

const PERIOD_MS = 10;
/** For this long after a deadlock, more are expected. */
const RECENT_DEADLOCK_MS = 1000;
const FAST_PERIOD_MS = 1;
/** While the same calls go on waiting, the pause between sweeps grows, up to this long. */
const MAX_PAUSE_MS = 200;
/**
 * After a sweep comes a cooldown of one millisecond for every this many waits and holders that it looked at.
 */
const STEPS_PER_MS = 500;
/** A sweep stops choosing victims after about this many steps, and leaves the rest to the next. */
const MAX_STEPS = 30_000;
/**
 * When one of a caller's `any` waits has been answered, the others remain until the caller has cancelled
 * them. So such waits count only once they have stood unchanged for this long.
 */
const LINGER_MS = 400;

export interface DeadlockSweepOptions {
  readonly engine: Engine;
  readonly index: number;
  readonly peers: readonly Link[];
  readonly runtime: Runtime;
}

export class DeadlockSweep extends Ticker {
  readonly #options: DeadlockSweepOptions;
  readonly #waits: ClusterWaits;
  #sweeping = false;
  /** The scheduler's event counts when the last sweep began. */
  #swept = { all: 0, risky: 0 };
  /** The scheduler's count of all events at the last tick. */
  #seen = 0;
  /** The sequence number of the oldest waiting call at the last tick. */
  #oldest = 0;
  #pauseMs = PERIOD_MS;
  #repeatAt = 0;
  #cooldownUntil = 0;
  /**
   * For each deadlocked transaction with `any` waits, a signature of those waits and when it last changed.
   */
  #alternatives = new Map<string, { signature: string; since: number }>();

  constructor(options: DeadlockSweepOptions) {
    super(options.runtime, () => (this.#recentlyDeadlocked ? FAST_PERIOD_MS : PERIOD_MS));
    this.#options = options;
    this.#waits = new ClusterWaits(options);
  }

  override wake(): void {
    super.wake();
    const { events, inTransactions } = this.#options.engine.scheduler;
    if (events.risky === this.#swept.risky || inTransactions.size === 0) return;
    if (inTransactions.size <= FEW_WAITS && this.#recentlyDeadlocked) this.#start();
  }

  protected hasWork(): boolean {
    return this.#options.engine.scheduler.inTransactions.size > 0;
  }

  protected tick(): void {
    const { engine, runtime } = this.#options;
    const { events, inTransactions } = engine.scheduler;
    const [seen, oldest] = [this.#seen, this.#oldest];
    this.#seen = events.all;
    this.#oldest = inTransactions.first()?.seq ?? 0;
    // The waits of a deadlock never end, so sooner or later one of them is the oldest at two ticks in a row.
    if (
      this.#oldest === 0 ||
      (this.#oldest !== oldest && !this.#recentlyDeadlocked && runtime.now() < this.#repeatAt)
    )
      return;
    if (seen > this.#swept.all || runtime.now() >= this.#repeatAt) this.#start();
  }

  get #recentlyDeadlocked(): boolean {
    return this.#options.runtime.now() < this.#options.engine.scheduler.deadlockedAt + RECENT_DEADLOCK_MS;
  }

  #start(): void {
    const { engine, runtime } = this.#options;
    if (this.#sweeping || this.closed || runtime.now() < this.#cooldownUntil) return;
    const { events } = engine.scheduler;
    this.#pauseMs = events.all > this.#swept.all ? PERIOD_MS : Math.min(2 * this.#pauseMs, MAX_PAUSE_MS);
    this.#swept = { ...events };
    this.#sweeping = true;
    void this.#sweep().then((steps) => {
      this.#sweeping = false;
      this.#cooldownUntil = runtime.now() + Math.floor(steps / STEPS_PER_MS);
      this.#repeatAt = runtime.now() + this.#pauseMs;
      this.wake();
    });
  }

  /**
   * Follows the waits across partitions, and breaks the deadlocks that it finds. Returns how many steps it
   * took.
   */
  async #sweep(): Promise<number> {
    const { engine, runtime } = this.#options;
    const walk = new WaitWalk('cluster');
    for (const call of engine.scheduler.inTransactions) walk.addBlockersOf(call);
    let steps = walk.steps + engine.scheduler.inTransactions.size;
    const asked = new Set<string>();
    const known: ClusterWait[] = [];
    for (let xids = [...walk.reached].map(({ xid }) => xid); xids.length > 0 && !this.closed;) {
      for (const xid of xids) asked.add(xid);
      const waits = await this.#waits.gather(xids);
      for (const wait of waits) known.push(wait);
      steps += known.length;
      // An `any` wait is judged together with its alternatives, so it counts only once every partition has
      // been asked about its transaction.
      const stuck = deadlocked(
        this.#settled(deadlocked(latest(known).filter(({ xid, kind }) => kind !== 'any' || asked.has(xid)))),
      );
      if (stuck.length > 0) {
        engine.scheduler.deadlockedAt = runtime.now();
        return steps + (await this.#confirmAndBreak(stuck));
      }
      xids = unaskedIn(waits, asked);
    }
    return steps;
  }

  async #confirmAndBreak(suspected: readonly ClusterWait[]): Promise<number> {
    const again = await this.#waits.gather([...new Set(suspected.map(({ xid }) => xid))]);
    let waits = inBoth(suspected, again);
    let steps = 0;
    // Breaking one wait may free others, so the remaining waits are judged again each time.
    for (let next = resolve(waits); next && !this.closed; next = resolve(waits)) {
      const { wait, holder } = next;
      this.#break(wait, holder);
      // The next sweep looks at whatever is left, so it is brought forward.
      this.#pauseMs = 0;
      if ((steps += waits.length) > MAX_STEPS) break;
      waits = waits.filter((other) => (wait.kind === 'queue' ? other !== wait : other.xid !== wait.xid));
    }
    return steps;
  }

  #break({ partition, seq, xid, kind }: ClusterWait, holder: string): void {
    const { engine, index, peers } = this.#options;
    if (partition === index)
      return engine.step(() => engine.scheduler.breakDeadlock({ seq, xid, holder, kind }));
    // A node of minor version 0 doesn't know this message, but finds the same victim by itself.
    const connection = peers[partition]!.connection();
    if (connection.minor >= BreakDeadlock.since) connection.post(BreakDeadlock, { seq, xid, holder, kind });
  }

  /** Leaves out the `any` waits of a caller that has lately gained or lost one. */
  #settled(waits: ClusterWait[]): ClusterWait[] {
    if (waits.length === 0) return waits;
    const now = this.#options.runtime.now();
    const signatures = new Map<string, string[]>();
    for (const { xid, kind, partition, seq, holders } of waits) {
      const signature = `${partition} ${seq} ${holders.length} ${holders[0]}`;
      if (kind === 'any' && !signatures.get(xid)?.push(signature)) signatures.set(xid, [signature]);
    }
    const before = this.#alternatives;
    this.#alternatives = new Map();
    for (const [xid, list] of signatures) {
      const current = { signature: list.sort().join(), since: now };
      this.#alternatives.set(
        xid,
        before.get(xid)?.signature === current.signature ? before.get(xid)! : current,
      );
    }
    return waits.filter(
      ({ xid, kind }) => kind !== 'any' || now >= this.#alternatives.get(xid)!.since + LINGER_MS,
    );
  }
}

/** A partition may report a transaction in several rounds. Only what it said last counts. */
function latest(waits: readonly ClusterWait[]): ClusterWait[] {
  const rounds = new Map<string, number>();
  for (const { partition, xid, round } of waits) rounds.set(`${partition} ${xid}`, round);
  return waits.filter(({ partition, xid, round }) => rounds.get(`${partition} ${xid}`) === round);
}

/**
 * Returns the holders that the asked transactions wait for, directly or not, and that have yet to be asked
 * about.
 */
function unaskedIn(waits: readonly ClusterWait[], asked: ReadonlySet<string>): string[] {
  const lists = new Map<string, (readonly string[])[]>();
  for (const { xid, holders } of waits) if (!lists.get(xid)?.push(holders)) lists.set(xid, [holders]);
  const reached = new Set(asked);
  const seen = new Set<readonly string[]>();
  for (const xid of reached) {
    for (const holders of lists.get(xid) ?? []) {
      if (!seen.has(holders)) for (const holder of holders) reached.add(holder);
      seen.add(holders);
    }
  }
  return [...reached].slice(asked.size);
}

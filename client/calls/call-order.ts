/**
 * Keeps one caller's calls in order on several partitions. A partition serves requests as they come, but a call
 * that spans partitions takes several steps, and later calls would slip in between. So a later call that may
 * touch the same entries is held back here until that call has finished, or has begun to wait for something.
 *
 * A handle is shared by callers that know nothing of each other, and they must not all queue behind every
 * template. Outside a transaction, a call by template is therefore ordered only with those made in the same tick.
 */
import { SpaceError } from '../../space/model/errors.js';
import type { Timer } from '../../space/model/runtime.js';
import type { Id } from '../../space/model/values.js';
import { onAbort } from './signals.js';
import type { Task } from './task.js';
import { Turn } from './turn.js';

/** What a call may do to the entries of one type. A take by template changes them, but only once it has found one. */
export interface Footprint {
  readonly type: string;
  /** Undefined for a template that doesn't name one entry. */
  readonly keys: readonly Id[] | undefined;
  readonly effect: 'reads' | 'takes' | 'changes';
}

interface Place {
  readonly turn: Turn;
  readonly effect: Footprint['effect'];
  /** Whether it can hold back later calls even while it waits. */
  readonly firm: () => boolean;
  /** The place before it in its line. A line is known by its last place. */
  earlier: Place | undefined;
}

/** The nearest place, from this one back, whose call may still hold back another. */
function occupiedFrom(place: Place | undefined): Place | undefined {
  let found = place;
  while (found && (found.turn.finished || (found.turn.parked && !found.firm()))) found = found.earlier;
  if (place && place !== found) place.earlier = found;
  return found;
}

/** The calls on one type that were made in one tick, by whether they name their entries and whether they only read. */
type Tick = Partial<Record<`${'keys' | 'template'} ${'reads' | 'changes'}`, Place>>;

/** The part of a line that is ahead of a call, and that it has yet to get past. */
interface Ahead {
  place: Place | undefined;
  readonly effect: Footprint['effect'];
}

export class CallOrder {
  readonly #caller: 'handle' | 'transaction';
  readonly #byKey = new Map<string, Map<Id, Place>>();
  #ticks = new Map<string, Tick>();
  #tick = 0;
  #unfinished = 0;
  /** The held calls that may now go on. A loop runs them, since a long line would overflow the stack. */
  readonly #due: (() => void)[] = [];
  /** For each held call, what fails it if its time is up. */
  readonly #held = new Set<() => void>();

  constructor(caller: 'handle' | 'transaction') {
    this.#caller = caller;
  }

  /** Whether a call of one step can simply be sent. */
  get empty(): boolean {
    return this.#unfinished === 0;
  }

  /** Starts the call in its turn. One of a single step has had its turn as soon as it is sent. */
  run<R>(
    task: Task,
    footprints: readonly Footprint[],
    steps: 'one' | 'several',
    start: () => Promise<R>,
  ): Promise<R> {
    if (this.#caller === 'handle' && task.tick !== this.#tick)
      [this.#tick, this.#ticks] = [task.tick, new Map<string, Tick>()];
    const ahead = footprints.flatMap((footprint) => this.#aheadOf(footprint));
    if (steps === 'one' && !this.#blockerAmong(ahead)) return start();

    const turn = new Turn(task.scope.cluster.runtime, task, this.#failOverdue);
    const leave = this.#join(turn, footprints);
    return new Promise((resolve, reject) => {
      const begin = (): void => {
        turn.begin();
        if (steps === 'several') task.turn = turn;
        const call = (async () => start())();
        // Before the caller hears of it, so that the next call that it makes finds the line clear.
        if (steps === 'several') call.then(leave, leave);
        else leave();
        call.then(resolve, reject);
      };
      this.#hold(task, turn, ahead, begin, (error) => (leave(), reject(error)));
    });
  }

  #hold(task: Task, turn: Turn, ahead: Ahead[], begin: () => void, fail: (error: unknown) => void): void {
    let blocker = this.#blockerAmong(ahead);
    const { signal } = task;
    if (!blocker || signal?.aborted) return begin();
    task.remainingMs();
    let timer: Timer | undefined;
    const stop = (): void => {
      blocker?.unfollow(recheck);
      blocker = undefined;
      timer?.cancel();
      stopListening?.();
      this.#held.delete(failIfOverdue);
    };
    const failIfOverdue = (): void => {
      if (task.remainingMs() > 0) return;
      stop();
      fail(heldBySilence());
    };
    this.#held.add(failIfOverdue);
    const stopListening = signal && onAbort(signal, () => (stop(), fail(signal.reason)));
    const follow = (next: Turn): void => {
      blocker = next;
      next.follow(recheck);
      if (!next.waiting || timer || !blocker) return;
      timer = task.scope.cluster.runtime.setTimer(task.remainingMs(), () => (stop(), fail(heldTooLong())));
      turn.announce('waiting');
    };
    const recheck = (): void =>
      this.#soon(() => {
        if (!blocker) return;
        const next = this.#blockerAmong(ahead);
        if (next) return follow(next);
        task.passesWaiter = !blocker.finished;
        stop();
        begin();
      });
    follow(blocker);
  }

  /**
   * While a line moves, its calls keep their places however long it is. Once a partition has stopped answering,
   * each would stall in its turn, so those whose time is up fail together.
   */
  readonly #failOverdue = (): void =>
    this.#soon(() => {
      for (const failIfOverdue of this.#held) failIfOverdue();
    });

  #soon(step: () => void): void {
    if (this.#due.push(step) > 1) return;
    for (const due of this.#due) due();
    this.#due.length = 0;
  }

  #aheadOf({ type, keys, effect }: Footprint): Ahead[] {
    const ahead: Ahead[] = [];
    const add = (place: Place | undefined): void => {
      if (place) ahead.push({ place, effect });
    };
    const byKey = this.#byKey.get(type);
    if (keys && byKey) for (const key of keys) add(byKey.get(key));
    const tick = this.#ticks.get(type);
    for (const kind of keys ? (['template'] as const) : (['template', 'keys'] as const)) {
      add(tick?.[`${kind} changes`]);
      if (effect !== 'reads' || this.#caller === 'transaction') add(tick?.[`${kind} reads`]);
    }
    return ahead;
  }

  /** The latest call that is still in the way. A call that has once been got past stays so. */
  #blockerAmong(ahead: Ahead[]): Turn | undefined {
    for (let part = ahead.at(-1); part; ahead.pop(), part = ahead.at(-1)) {
      for (let place = occupiedFrom(part.place); place; place = occupiedFrom(place.earlier)) {
        part.place = place;
        if (this.#blocks(place, part)) return place.turn;
      }
    }
    return undefined;
  }

  /** Outside a transaction, a call that is waiting holds back only later changes, and only if it is one. */
  #blocks({ turn, effect, firm }: Place, later: Ahead): boolean {
    if (this.#caller === 'transaction') return firm() || !turn.waiting;
    if (effect === 'reads' && later.effect === 'reads') return false;
    return !turn.waiting || (firm() && later.effect === 'changes');
  }

  /** Gives the function that ends the turn. */
  #join(turn: Turn, footprints: readonly Footprint[]): () => void {
    const places: Place[] = [];
    for (const { type, keys, effect } of footprints) {
      const firm = (): boolean => (this.#caller === 'transaction' ? !turn.patient : effect === 'changes');
      const after = (last: Place | undefined): Place => {
        places.push({ turn, effect, firm, earlier: occupiedFrom(last) });
        return places.at(-1)!;
      };
      const tick = this.#ticks.get(type) ?? {};
      const line = `${keys ? 'keys' : 'template'} ${effect === 'reads' ? 'reads' : 'changes'}` as const;
      tick[line] = after(tick[line]);
      this.#ticks.set(type, tick);
      if (!keys) continue;
      const byKey = this.#byKey.get(type) ?? new Map<Id, Place>();
      for (const key of keys) byKey.set(key, after(byKey.get(key)));
      this.#byKey.set(type, byKey);
    }
    this.#unfinished++;
    return () =>
      this.#soon(() => {
        turn.announce('finished');
        // A finished call must not keep the ones before it in memory.
        for (const place of places) occupiedFrom(place);
        for (const { type, keys = [] } of footprints) {
          const byKey = this.#byKey.get(type);
          for (const key of keys) if (!occupiedFrom(byKey!.get(key))) byKey!.delete(key);
        }
        if (--this.#unfinished === 0) this.#ticks.clear();
      });
  }
}

const heldTooLong = (): SpaceError =>
  new SpaceError(
    'LOCK_TIMEOUT',
    'The call ran out of time behind an earlier call on the same entries, which is waiting. Try again, or give a longer timeout.',
  );

const heldBySilence = (): SpaceError =>
  new SpaceError(
    'UNAVAILABLE',
    'The call ran out of time behind an earlier call, which a partition has not answered. It was not sent, so it can be repeated.',
  );

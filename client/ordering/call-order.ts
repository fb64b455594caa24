/**
 * Keeps one caller's calls in order on several partitions. A partition serves requests as they come, but a call
 * that spans partitions takes several rounds, and later calls would slip in between. So a later call that may
 * touch the same entries is held back here until that call has finished, or has begun to wait for something.
 *
 * A handle is shared by callers that know nothing of each other, and they must not all queue behind every
 * template. Outside a transaction, a call by template is therefore ordered only with those made in the same tick.
 *
 * A batch that could have been one request, but is sent in parts, keeps the order that one request would have had. It
 * holds back every later call, whatever its type or tick.
 */
import { SpaceError } from '../../space/model/errors.js';
import type { Runtime, Timer } from '../../space/model/runtime.js';
import type { Id } from '../../space/model/values.js';
import { onAbort } from '../async/signals.js';
import { Turn } from './turn.js';

/** What a call does to entries. A take by template changes them too, but only once it has found one. */
export type Effect = 'reads' | 'takes' | 'changes';

/** What a call may do to the entries of one type. */
export interface Footprint {
  readonly type: string;
  /** It is undefined for a template that doesn't name one entry. */
  readonly keys: readonly Id[] | undefined;
  readonly effect: Effect;
}

export interface OrderedCall {
  /** The handle's tick in which it was made. */
  readonly tick: number;
  readonly signal: AbortSignal | undefined;
  /** It is given a turn if it has several rounds, since later calls may then be held behind it. */
  turn: Turn | undefined;
  /** It was held back until an earlier call had begun to wait. */
  passesWaiter: boolean;
  remainingMs(): number;
}

interface Place {
  readonly turn: Turn;
  readonly effect: Effect;
  /** Whether it can hold back later calls even while it waits. */
  readonly holdsWhileWaiting: () => boolean;
  /** The place before it in its line. A line is a linked list, which is reached from its last place. */
  earlier: Place | undefined;
}

/** The nearest place, from this one back, whose call may still hold back another. */
function occupiedFrom(place: Place | undefined): Place | undefined {
  let found = place;
  while (found && (found.turn.finished || (found.turn.parked && !found.holdsWhileWaiting())))
    found = found.earlier;
  if (place && place !== found) place.earlier = found;
  return found;
}

/** The calls on one type that were made in one tick, by whether they name their entries and whether they only read. */
type Tick = Partial<Record<`${'keys' | 'template'} ${'reads' | 'changes'}`, Place>>;

/** The part of a line that is ahead of a call, and that it has yet to get past. */
interface Ahead {
  place: Place | undefined;
  readonly effect: Effect;
}

export class CallOrder {
  readonly #caller: 'handle' | 'transaction';
  readonly #runtime: Runtime;
  readonly #byKey = new Map<string, Map<Id, Place>>();
  #ticks = new Map<string, Tick>();
  #tick = 0;
  /** The line that every call waits for. It has the calls that hold all later ones, and the requests behind those. */
  #common: Place | undefined;
  #unfinished = 0;
  /** The held calls that may now go on. A loop runs them, since a long line would overflow the stack. */
  readonly #due: (() => void)[] = [];
  /** Each held call has a function here that fails it if its time is up. */
  readonly #held = new Set<() => void>();

  constructor(caller: 'handle' | 'transaction', runtime: Runtime) {
    this.#caller = caller;
    this.#runtime = runtime;
  }

  /** Whether a call of one round can simply be sent. */
  get empty(): boolean {
    return this.#unfinished === 0;
  }

  /** Starts the call in its turn. A call of one round has had its turn as soon as it is sent. */
  run<R>(
    call: OrderedCall,
    footprints: readonly Footprint[],
    plan: { readonly multiRound?: boolean; readonly holdsAllLater?: boolean; readonly blocking?: boolean },
    start: () => Promise<R>,
  ): Promise<R> {
    if (this.#caller === 'handle' && call.tick !== this.#tick)
      [this.#tick, this.#ticks] = [call.tick, new Map<string, Tick>()];
    const ahead = footprints.flatMap((footprint) => this.#aheadOf(footprint));
    const common = (this.#common = occupiedFrom(this.#common));
    if (common) ahead.push({ place: common, effect: 'changes' });
    if (!plan.multiRound && !this.#blockerAmong(ahead)) return start();

    const turn = new Turn(this.#runtime, plan, this.#failOverdue);
    const leave = this.#join(turn, footprints);
    if (plan.holdsAllLater || (common && !plan.multiRound))
      this.#common = { turn, effect: 'changes', holdsWhileWaiting: () => false, earlier: common };
    return new Promise((resolve, reject) => {
      const begin = (): void => {
        turn.begin();
        if (plan.multiRound) call.turn = turn;
        const result = (async () => start())();
        // It leaves the line before its caller hears of it, so that the caller's next call finds the line clear.
        if (plan.multiRound) result.then(leave, leave);
        else leave();
        result.then(resolve, reject);
      };
      this.#hold(call, turn, ahead, begin, (error) => (leave(), reject(error)));
    });
  }

  #hold(
    call: OrderedCall,
    turn: Turn,
    ahead: Ahead[],
    begin: () => void,
    fail: (error: unknown) => void,
  ): void {
    let blocker = this.#blockerAmong(ahead);
    const { signal } = call;
    if (!blocker || signal?.aborted) return begin();
    call.remainingMs();
    let timer: Timer | undefined;
    const stop = (): void => {
      blocker?.unfollow(recheck);
      blocker = undefined;
      timer?.cancel();
      stopListening?.();
      this.#held.delete(failIfOverdue);
    };
    const failIfOverdue = (): void => {
      if (call.remainingMs() > 0) return;
      stop();
      fail(heldBySilence());
    };
    this.#held.add(failIfOverdue);
    const stopListening = signal && onAbort(signal, () => (stop(), fail(signal.reason)));
    const follow = (next: Turn): void => {
      blocker = next;
      next.follow(recheck);
      if (!next.waiting || timer || !blocker) return;
      timer = this.#runtime.setTimer(call.remainingMs(), () => (stop(), fail(heldTooLong())));
      turn.enter('waiting');
    };
    const recheck = (): void =>
      this.#soon(() => {
        if (!blocker) return;
        const next = this.#blockerAmong(ahead);
        if (next) return follow(next);
        call.passesWaiter = !blocker.finished;
        stop();
        begin();
      });
    follow(blocker);
  }

  /**
   * As long as answers come, held calls keep their places, even past their timeouts. Once a partition has stopped
   * answering, each of them would stall in its turn, so those whose time is up fail together.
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

  /** Gives the latest call that is still in the way. A call that has been passed once isn't looked at again. */
  #blockerAmong(ahead: Ahead[]): Turn | undefined {
    for (let part = ahead.at(-1); part; ahead.pop(), part = ahead.at(-1)) {
      for (let place = occupiedFrom(part.place); place; place = occupiedFrom(place.earlier)) {
        part.place = place;
        if (this.#blocks(place, part)) return place.turn;
      }
    }
    return undefined;
  }

  /** Outside a transaction, a call that is waiting holds back a later one only if both are changes. */
  #blocks({ turn, effect, holdsWhileWaiting }: Place, later: Ahead): boolean {
    if (this.#caller === 'transaction') return holdsWhileWaiting() || !turn.waiting;
    if (effect === 'reads' && later.effect === 'reads') return false;
    return !turn.waiting || (holdsWhileWaiting() && later.effect === 'changes');
  }

  /** Puts a turn at the end of each line that its call belongs in, and gives the function that ends the turn. */
  #join(turn: Turn, footprints: readonly Footprint[]): () => void {
    const places: Place[] = [];
    for (const { type, keys, effect } of footprints) {
      const holdsWhileWaiting = (): boolean =>
        this.#caller === 'transaction' ? !turn.blocking : effect === 'changes';
      const after = (last: Place | undefined): Place => {
        places.push({ turn, effect, holdsWhileWaiting, earlier: occupiedFrom(last) });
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
        turn.enter('finished');
        // A finished call must not keep the ones before it in memory.
        for (const place of places) occupiedFrom(place);
        for (const { type, keys = [] } of footprints) {
          const byKey = this.#byKey.get(type);
          for (const key of keys) if (!occupiedFrom(byKey!.get(key))) byKey!.delete(key);
        }
        this.#common = occupiedFrom(this.#common);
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

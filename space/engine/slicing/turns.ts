/**
 * Gives slices their turns of the event loop. Code that V8 has yet to optimise takes ten or twenty times as long over a
 * slice, so slices are small, and the clock decides how many of them share a turn.
 */

/** A test's fake timers must not hold up long work, so this is the function that was there at the start. */
const { setImmediate } = globalThis;

const TURN_MS = 2;
/** This bounds a turn even if the clock is a fake that stands still. */
const MAX_SLICES_PER_TURN = 4;

const waiting: (() => void)[] = [];
let turnIsDue = false;

/** Runs a slice once those before it have run. The I/O that is ready is served at least every few milliseconds. */
export function inTurn(slice: () => void): void {
  waiting.push(slice);
  requestTurn();
}

function requestTurn(): void {
  if (turnIsDue || waiting.length === 0) return;
  turnIsDue = true;
  setImmediate(takeTurn);
}

function takeTurn(): void {
  const end = performance.now() + TURN_MS;
  try {
    for (let left = MAX_SLICES_PER_TURN; left > 0 && waiting.length > 0; left--) {
      waiting.shift()!();
      if (performance.now() >= end) break;
    }
  } finally {
    turnIsDue = false;
    requestTurn();
  }
}

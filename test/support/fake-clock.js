/** A Runtime whose time moves only when it is told to. */
export function fakeClock() {
  const timers = new Set();
  let now = 1_000_000;
  let wallOffset = 0;
  let ids = 0;
  return {
    timers,
    now: () => now,
    wallNow: () => now + wallOffset,
    random: () => 0.5,
    randomId: (length) => String(++ids).padStart(length, 'x'),
    setTimer(delayMs, fire) {
      const timer = { at: now + delayMs, fire, cancel: () => timers.delete(timer), keepAlive() {} };
      timers.add(timer);
      return timer;
    },
    /** Sets the wall clock forward, as a suspend also does, or back. */
    step: (ms) => void (wallOffset += ms),
    /** Fires the timers that fall due, each at its own time. */
    advance(ms) {
      const end = now + ms;
      for (;;) {
        const [first] = [...timers].filter(({ at }) => at <= end).sort((a, b) => a.at - b.at);
        if (!first) break;
        timers.delete(first);
        now = Math.max(now, first.at);
        first.fire();
      }
      now = end;
    },
  };
}

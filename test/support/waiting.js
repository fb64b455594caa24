// Ways of waiting for a state, so that tests needn't sleep and hope.
import { setTimeout as sleep } from 'node:timers/promises';
import { expect } from 'chai';
import { SpaceError } from 'tuplegrid';

/** Polls until `probe` gives something truthy, and gives that. */
export async function until(probe, what = String(probe), limitMs = 15_000) {
  const deadline = Date.now() + limitMs;
  for (let pauseMs = 1; ; pauseMs = Math.min(2 * pauseMs, 50)) {
    const result = await probe();
    if (result) return result;
    if (Date.now() > deadline) throw new Error(`gave up waiting for ${what}`);
    await sleep(pauseMs);
  }
}

/**
 * Whether a call is parked. A handle's requests reach a partition in order, so after a few round trips
 * to every partition, a call on that handle that could be answered has been.
 */
export async function isWaiting(space, call) {
  let settled = false;
  const settle = () => (settled = true);
  call.then(settle, settle);
  for (let trip = 0; trip < 8 && !settled; trip++) await space.transactions();
  return !settled;
}

/** Expects a SpaceError with this code, and gives it. */
export async function rejection(call, code) {
  const error = await call.then(
    (result) => expect.fail(`expected ${code}, but got ${String(result)}`),
    (thrown) => thrown,
  );
  expect(error, String(error?.stack)).to.be.instanceOf(SpaceError);
  expect(error.code, error.message).to.equal(code);
  return error;
}

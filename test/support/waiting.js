// Ways of waiting for a state, so that tests needn't sleep and hope.
import { expect } from 'chai';
import { SpaceError } from 'tuplegrid';

export { until } from '../../dist/bench/processes/until.js';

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

import { expect } from 'chai';
import { MonitoredRegistry } from '../../dist/space/replication/monitored-registry.js';
import { RegistryError } from '../../dist/space/replication/registry.js';
import { fakeClock } from '../support/fake-clock.js';

const failure = (reason, refused) => new RegistryError(`http://member:2379: ${reason}`, { reason, refused });
const [FULL, DOWN] = [failure('no space', true), failure('ECONNREFUSED', false)];

/** `round` reads and writes as a node does, each failing with the error given, and lets 200 ms pass. */
function monitored() {
  const clock = fakeClock();
  const lines = [];
  const log = ({ error }, message) => lines.push(error ?? message);
  const answer = (error) => (error ? Promise.reject(error) : Promise.resolve());
  const etcd = { renewAndRead: answer, swap: answer };
  const registry = new MonitoredRegistry(etcd, clock, { info: log, warn: log, error: log });
  async function rounds(count, errors) {
    for (let round = 0; round < count; round++) {
      await registry.renewAndRead(errors.read).catch(() => {});
      if ('write' in errors) await registry.swap(errors.write).catch(() => {});
      clock.advance(200);
    }
  }
  return { registry, lines, rounds };
}

describe("etcd's errors", () => {
  it('are logged once for each cause, with a line when they end', async () => {
    const { lines, rounds } = monitored();
    await rounds(200, { write: FULL });
    await rounds(200, { read: DOWN, write: FULL });
    await rounds(5, { write: null });
    expect(lines).to.deep.equal([FULL.message, DOWN.message, 'etcd answers again']);
  });

  it("aren't hidden by reads that succeed, and are told without an address", async () => {
    const { registry, rounds } = monitored();
    await rounds(1, { write: FULL });
    await rounds(1, {});
    expect(registry.problem).to.equal("etcd refuses the node's requests (no space)");
  });

  it('are forgotten when the write is no longer tried', async () => {
    const { registry, rounds } = monitored();
    await rounds(1, { write: FULL });
    await rounds(20, {});
    expect(registry.problem).to.equal(undefined);
  });

  it("don't flood the log when they come and go", async () => {
    const { lines, rounds } = monitored();
    for (let turn = 0; turn < 40; turn++) await rounds(1, turn % 2 ? {} : { read: DOWN });
    expect(lines).to.deep.equal([DOWN.message, 'etcd answers again']);
  });
});

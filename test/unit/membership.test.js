import { setImmediate as settle } from 'node:timers/promises';
import { expect } from 'chai';
import { Membership } from '../../dist/space/replication/membership.js';
import { MonitoredRegistry } from '../../dist/space/replication/monitored-registry.js';
import { RegistryError } from '../../dist/space/replication/registry.js';
import { fakeClock } from '../support/fake-clock.js';

/** How often a node calls an etcd that always fails it, in the second after its first call. */
async function retriesInASecond({ refused }) {
  const runtime = fakeClock();
  const logger = { info() {}, warn() {}, error() {} };
  let calls = 0;
  const etcd = {
    async grantLease() {
      calls++;
      throw new RegistryError('http://member:2379: failed', { reason: 'failed', refused });
    },
  };
  const registry = new MonitoredRegistry(etcd, runtime, logger);
  await new Membership({ registry, runtime, logger, round() {} }).refresh();
  for (let elapsed = 0; elapsed < 1000; elapsed += 10) {
    runtime.advance(10);
    await settle();
  }
  return calls - 1;
}

describe('a node whose round in etcd fails', () => {
  it('tries again early if a member did not answer', async () => {
    expect(await retriesInASecond({ refused: false })).to.equal(20);
  });

  it('keeps to its usual pace if etcd refused it', async () => {
    expect(await retriesInASecond({ refused: true })).to.equal(5);
  });
});

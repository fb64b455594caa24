/** Bugs that can be put into the product for a while, to show that the simulator would catch them. */
import { FactKind } from '../../dist/space/engine/persistence/facts.js';
import { Replay } from '../../dist/space/engine/persistence/replay.js';
import { Outcomes } from '../../dist/space/engine/transactions/outcomes.js';
import { Storage } from '../../dist/space/log/storage.js';

/** Each plants its bug, and gives the function that takes it out again. */
export const PLANTED_FAULTS = {
  /** The log acknowledges a change once it is written, though it was told to sync first. */
  'ack-before-sync': () =>
    patch(Storage, 'open', (open, medium, ...rest) => open({ ...medium, sync: 'interval' }, ...rest)),

  /** Recovery passes over the transactions that were prepared. */
  'forget-prepared': () =>
    patch(Replay.prototype, 'apply', (apply, fact) => fact[0] === FactKind.prepared || apply(fact)),

  /** Home drops a decision once its owner has heard it, though a partition has yet to. */
  'drop-decision-early': () =>
    patch(Outcomes.prototype, 'heard', function (heard, xid, key) {
      const record = this.get(xid);
      if (record) this.confirm(record, record.partitions);
      heard(xid, key);
    }),
};

function patch(target, name, replacement) {
  const original = target[name];
  target[name] = function (...args) {
    return replacement.call(this, original.bind(this), ...args);
  };
  return () => (target[name] = original);
}

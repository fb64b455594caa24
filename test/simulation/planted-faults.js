/** Bugs that can be put into the product for a while, to show that the simulator would catch them. */
import { FactKind } from '../../dist/space/engine/persistence/facts.js';
import { Replay } from '../../dist/space/engine/persistence/replay.js';
import { Outcomes } from '../../dist/space/engine/transactions/outcomes.js';
import { Storage } from '../../dist/space/log/storage.js';
import { Roster } from '../../dist/space/replication/roster.js';
import { Term } from '../../dist/space/replication/term.js';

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

  /** A primary goes on answering once its lease may have ended, until it gives up on etcd. */
  'answer-without-lease': () => patch(Term.prototype, 'mayAnswer', () => true),

  /** Any complete copy with data may stand for election, in sync or not. */
  'promote-out-of-sync': () =>
    patch(Roster.prototype, 'isWhole', function (isWhole, node) {
      return isWhole(node) || (this.state(node.partition) !== undefined && node.hasData && !node.behind);
    }),
};

function patch(target, name, replacement) {
  const original = target[name];
  target[name] = function (...args) {
    return replacement.call(this, original.bind(this), ...args);
  };
  return () => (target[name] = original);
}

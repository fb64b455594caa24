/** Bugs that can be put into the product for a while, to show that the simulator would catch them. */
import { Cluster } from '../../dist/client/cluster/cluster.js';
import { SocketConnection } from '../../dist/client/connections/socket-connection.js';
import { Handle } from '../../dist/client/handle/handle.js';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { Replay } from '../../dist/space/engine/replay/replay.js';
import { SnapshotReader } from '../../dist/space/engine/replay/snapshot-reader.js';
import { View } from '../../dist/space/engine/state/view.js';
import { Attempts } from '../../dist/space/engine/tables/attempts.js';
import { Tables } from '../../dist/space/engine/tables/tables.js';
import { CommitHold } from '../../dist/space/engine/transactions/commit-hold.js';
import { Outcomes } from '../../dist/space/engine/transactions/outcomes.js';
import { Transactions } from '../../dist/space/engine/transactions/transactions.js';
import { Journal } from '../../dist/space/journal/journal.js';
import { Storage } from '../../dist/space/log/storage.js';
import { Append } from '../../dist/space/protocol/replication-messages.js';
import { Roster } from '../../dist/space/replication/roster.js';
import { Term } from '../../dist/space/replication/term.js';
import { DeadlockSweep } from '../../dist/space/partition/deadlock-sweep.js';
import { Process } from './world.js';

/** Each plants its bug, and gives the function that takes it out again. */
export const PLANTED_FAULTS = {
  /** The log acknowledges a change once it is written, though it was told to sync first. */
  'ack-before-sync': () =>
    patch(Storage, 'open', (open, storageContext, ...rest) =>
      open({ ...storageContext, sync: 'interval' }, ...rest),
    ),

  /** Recovery passes over the transactions that were prepared. */
  'forget-prepared': () =>
    patch(Replay.prototype, 'apply', (apply, record) => record.kind === RecordKind.prepared || apply(record)),

  /** Recovery passes over the decision of a large commit, and so keeps only what had been applied. */
  'forget-decided': () => patch(Transactions.prototype, 'restoreDecision', () => {}),

  /** Whoever takes over applies a large commit that was still being staged. */
  'apply-undecided': () =>
    patch(Transactions.prototype, 'resumeStaged', function (resumeStaged) {
      for (const { xid, state } of this.endings.staged.values())
        if (state === 'active') this.restoreDecision(xid);
      resumeStaged();
    }),

  /** A log snapshot or a backup's copy leaves out the changes that large commits have staged. */
  'copy-without-staged': () =>
    patch(SnapshotReader.prototype, 'next', (next, count) =>
      next(count)?.filter(({ kind }) => kind !== RecordKind.staged),
    ),

  /** A partition says that it holds back its commits for a snapshot, and doesn't. */
  'no-hold': () =>
    patch(CommitHold.prototype, 'begin', function (begin, ...args) {
      const held = begin(...args);
      this.gate = undefined;
      return held;
    }),

  /** A view leaves out a prepared transaction, though that has committed at its home. */
  'view-without-decided': () =>
    patch(View.prototype, 'includes', function (_, txn) {
      return txn.decidedAfter < this.seq;
    }),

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
    patch(Roster.prototype, 'isInSync', function (isInSync, node) {
      return isInSync(node) || (this.state(node.partition) !== undefined && node.hasData && !node.behind);
    }),

  /** A process reads the wall clock once, and counts on from there by its monotonic clock. */
  'wall-clock-read-once': () =>
    patch(Process.prototype, 'wallNow', function (wallNow) {
      return this.runtime.now() + (this.firstOffsetMs ??= wallNow() - this.runtime.now());
    }),

  /** An expiry isn't stored, on the grounds that a restart would make it again. */
  'expiry-not-stored': () => {
    let expiring = false;
    const undo = [
      patch(Tables.prototype, 'apply', (apply, row, change, removal) => {
        expiring = removal === 'expire';
        apply(row, change, removal);
        expiring = false;
      }),
      patch(Journal.prototype, 'record', (record, ...args) => expiring || record(...args)),
    ];
    return () => undo.forEach((each) => each());
  },

  /** A call is never given up for as long as its connection stands. */
  'never-overdue': () =>
    patch(SocketConnection.prototype, 'send', (send, kind, args, reply) => send(kind, args, reply, Infinity)),

  /** A backup that is still taking in a batch is thought to be silent. */
  'slow-is-silent': () =>
    patch(SocketConnection.prototype, 'send', (send, kind, args, reply, timeoutMs) =>
      send(kind, args, kind === Append ? { ...reply, arriving: undefined } : reply, timeoutMs),
    ),

  /** A take with no routing value always tries the same partition first. */
  'same-partition-first': () => patch(Cluster.prototype, 'anyOf', (_, [first]) => first),

  /** What the space itself fails an attempt with goes unreported. */
  'report-only-own-errors': () =>
    patch(Handle.prototype, 'report', (report, error) => error.code !== undefined || report(error)),

  /** An entry is offered again as soon as an attempt has failed. */
  'no-backoff': () => patch(Attempts.prototype, 'backOff', () => {}),

  /** Nobody looks for deadlocks across partitions. */
  'no-search-for-deadlocks': () => patch(DeadlockSweep.prototype, 'wake', () => {}),
};

function patch(target, name, replacement) {
  const original = target[name];
  target[name] = function (...args) {
    return replacement.call(this, original.bind(this), ...args);
  };
  return () => (target[name] = original);
}

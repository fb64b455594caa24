/** The nodes of one replicated partition, and what the simulator knows of their copies without asking the product. */
import { inspect } from 'node:util';
import { RecordKind } from '../../dist/space/engine/records/log-records.js';
import { stateKey } from '../../dist/space/replication/roster.js';
import { PartitionClock } from './clocks.js';
import { ReplicaNode } from './replica-node.js';
import { Violation } from './world.js';

const IN_FULL = { depth: null, maxArrayLength: null, breakLength: Infinity, compact: true };

export class ReplicaGroup {
  /** The first answer that a primary gave after another had been elected. */
  #lateAnswer;
  #world;
  #etcd;
  #reckless;
  /** The node that each copy was made on. */
  #holders = new Map();
  /** The copies that are gone, and those that a loss of power may have cost acknowledged changes. */
  #destroyed = new Set();
  #doubted = new Set();
  /** The copies that have ever been in sync. */
  #listed = new Set();
  #epoch = 0;

  /** Only if it is `reckless` do faults aim at the last copy in sync. */
  constructor(setting, index, { copies, reckless, ...settings }) {
    this.#world = setting.world;
    this.#etcd = setting.etcd;
    this.#reckless = reckless;
    this.index = index;
    this.clock = new PartitionClock(setting.world);
    this.nodes = [...'abc'.slice(0, copies)].map(
      (letter) => new ReplicaNode(setting, this, `p${index}${letter}`, settings),
    );
  }

  get state() {
    return this.#etcd.read(stateKey(this.index));
  }

  get primary() {
    const epoch = this.state?.epoch;
    return this.nodes.find(({ up, replica }) => up && replica.term?.inSync.state.epoch === epoch && epoch);
  }

  /** Whether all its nodes run, and are in sync. */
  get complete() {
    const { state, primary } = this;
    return (
      primary?.replica.term.inSync.state.inSync.length === this.nodes.length &&
      this.nodes.every(({ up, closing, copy }) => up && !closing && state.inSync.includes(copy.identity.copy))
    );
  }

  /** Whether the faults have left it no copy that is sure to have all acknowledged changes. */
  get mayBeStranded() {
    return this.state.inSync.every((id) => !this.#sound(id));
  }

  spares(node) {
    if (this.#reckless) return false;
    return !this.state?.inSync.some((id) => this.#sound(id) && this.#holders.get(id) !== node);
  }

  destroy(node) {
    for (const [id, holder] of this.#holders) if (holder === node) this.#destroyed.add(id);
  }

  doubt(node) {
    for (const [id, holder] of this.#holders) if (holder === node) this.#doubted.add(id);
  }

  hasPrepared({ partition }) {
    return [...partition.engine.transactions.subordinates].some(({ state }) => state === 'prepared');
  }

  /** Follows one life of a node: the copies that it makes, the terms that it begins, and the answers that it gives. */
  watch(node) {
    const world = this.#world;
    const { copy, partition, process } = node;
    const [begin, activate, accept] = [copy.begin, partition.activate, partition.accept];
    this.#holders.set(copy.identity.copy, node);
    copy.begin = (...args) => {
      if (copy.position.epoch < args[1].epoch && copy.position.number > 0)
        world.count('copies of an older epoch replaced');
      begin.apply(copy, args);
      this.#holders.set(copy.identity.copy, node);
    };
    partition.activate = (...args) => {
      // A node that hears of its election only after it has been deposed serves nobody, as `checkFencing` makes sure.
      const elected = process.alive && this.state.primary === node.replica.membership.incarnation;
      if (elected && this.state.inSync.every((id) => this.#destroyed.has(id)))
        world.fail(
          'a partition that has lost its data serves nothing',
          `${node.name} has become its primary`,
        );
      node.countLargeCommits('promotions');
      if (this.hasPrepared(node)) world.count('promotions with a prepared transaction');
      if (partition.engine.outcomes.unconfirmed.size > 0)
        world.count('promotions with an unconfirmed decision');
      if (elected) this.clock.follow(node.clock);
      activate.apply(partition, args);
      process.soon(() => process.point('promotion'));
    };
    partition.accept = (key, replies) => {
      const { epoch } = node.replica.term.inSync.state;
      const resolve = (callId, result) => {
        if (process.alive && this.#epoch > epoch)
          this.#lateAnswer ??= `at ${world.now}, ${node.name} answered #${callId} in epoch ${epoch}`;
        replies.resolve(callId, result);
      };
      return accept.call(partition, key, { ...replies, resolve });
    };
  }

  /** etcd has changed its state. */
  changed(before, after) {
    const world = this.#world;
    this.#epoch = after.epoch;
    if (!before) return;
    if (after.epoch > before.epoch) world.count('elections');
    for (const id of before.inSync)
      if (!after.inSync.includes(id)) world.count('copies dropped from the set');
    for (const id of after.inSync) {
      if (before.inSync.includes(id)) continue;
      world.count(this.#listed.has(id) ? 'copies caught up from the tail' : 'new copies admitted');
    }
    for (const id of [...before.inSync, ...after.inSync]) this.#listed.add(id);
  }

  checkFencing() {
    if (this.#lateAnswer) throw new Violation('a deposed primary answers nothing', this.#lateAnswer);
  }

  /** Whether every copy has had the same batches. If so, they must hold the same. */
  checkLevel() {
    const { primary } = this;
    if (!this.complete || !primary.replica.term.journal.settled) return false;
    if (this.nodes.some(({ copy }) => copy.position.number !== primary.copy.position.number)) return false;
    const now = this.clock.shown(0, this.#world.now).latest;
    const expected = contentsOf(primary, now);
    for (const node of this.nodes) {
      const actual = contentsOf(node, now);
      const only = (one, other) => [...one].filter((record) => !other.has(record));
      const [missing, extra] = [only(expected, actual), only(actual, expected)];
      if (missing.length + extra.length > 0)
        throw new Violation('all copies are equal', `${node.name} lacks [${missing}], and has [${extra}]`);
    }
    return true;
  }

  toString() {
    const nodes = this.nodes.map(
      ({ name, up, copy }) =>
        `${name} ${up ? `has ${copy.identity.copy} at ${copy.position.number}` : 'is down'}`,
    );
    return `${JSON.stringify(this.state)}: ${nodes.join(', ')}`;
  }

  #sound(id) {
    return !this.#destroyed.has(id) && !this.#doubted.has(id);
  }
}

/** The records that a snapshot of its engine would have. Only a primary notices that a back-off has ended, which it may have by `now`. */
function contentsOf({ partition }, now) {
  const snapshot = partition.engine.readSnapshot();
  const records = new Set();
  for (let slice; (slice = snapshot.next(Infinity));) {
    for (const record of slice) {
      const ended = record.kind === RecordKind.attempts && record.notBefore <= now;
      records.add(inspect(ended ? { ...record, notBefore: null } : record, IN_FULL));
    }
  }
  return records;
}

/** The machines of a run. Each runs one program, wired as in src/, and starts it again whenever it has died. */
import { Cluster } from '../../dist/client/cluster/cluster.js';
import { DEFAULT_CONNECT_TIMEOUT_MS, connectOver } from '../../dist/client/api/connect.js';
import { DirectLink } from '../../dist/client/connections/direct-link.js';
import { discover, linkTo } from '../../dist/client/connections/discovery.js';
import { KEY_LENGTH } from '../../dist/client/handle/handle.js';
import { coordinate } from '../../dist/client/manager/coordinator.js';
import { openDurable } from '../../dist/space/log/data-directory.js';
import { AnnounceManager } from '../../dist/space/protocol/session-messages.js';
import { Partition } from '../../dist/space/partition/partition.js';
import { MachineClock, PartitionClock } from './clocks.js';
import { SimulatedDisk } from './disk.js';
import { listen } from './listener.js';
import { SETTLING_MS } from './inspection.js';
import { SLICE_STYLES, Slices, largeCommitsOn } from './slices.js';
import { Timeouts } from './timeouts.js';
import { Process } from './world.js';

/** With `sync: 'interval'`, a loss of power may cost the changes of this much running time. */
export const LOSS_WINDOW_MS = 1000;

const COUNTED_WARNINGS = {
  'dropped the torn end of the log': 'torn tails',
  'dropped a connection that had gone silent': 'silent connections dropped',
  'the disk takes writes again; accepting changes': 'disks mended',
  'lost its lease in etcd; joining again': 'nodes that outlived their leases',
  'the machine went down with acknowledged changes perhaps unsynced, so this copy no longer counts as in sync':
    'copies disowned after a loss of power',
  'an operator has accepted the loss of changes that this copy lacks': 'losses accepted',
};

export const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

export const allUp = (world, nodes) =>
  world.until('a node always starts', SETTLING_MS, () => nodes.every(({ up }) => up));

export const startAll = (world, nodes) => (nodes.forEach((node) => node.start()), allUp(world, nodes));

/** A subclass has `boot(process)`, and `excuses(error)` to say whether a failure to start is fair. */
export class Node {
  process;
  /** Its program has started, and is still alive. */
  up = false;
  /** The partition of its latest life, if its program has one. */
  partition;

  /** A setting without `slices` gains some that take no time. */
  constructor(setting, name) {
    const { world, network } = setting;
    this.slices = setting.slices ??= new Slices(world, SLICE_STYLES.instant);
    this.world = world;
    this.network = network;
    this.name = name;
    this.url = `ws://${name}`;
    this.clock = new MachineClock(world);
    const log = (fields, message) => {
      if (message in COUNTED_WARNINGS) world.count(COUNTED_WARNINGS[message]);
      if (message === 'refused a connection' && !fields.error.includes("hasn't joined"))
        world.fail('nodes understand each other', fields.error);
      if (world.tracing) world.log(name, `${message} ${JSON.stringify(fields)}`);
    };
    this.logger = { info: log, warn: log, error: log };
  }

  start() {
    if (this.process?.alive) return;
    const process = (this.process = new Process(this.world, this.name, this.clock));
    this.world.log(this.name, 'starts');
    this.boot(process).then(
      () => process.alive && (this.up = true),
      (error) => {
        if (!process.alive) return;
        if (this.excuses(error)) this.exit(200);
        else this.world.fail('a node always starts', `${this.name}: ${error.message}`, error);
      },
    );
  }

  /** As by kill -9, or with `power`, as when the whole machine stops. */
  crash({ downMs, power }) {
    const { world, process, partition } = this;
    world.log(this.name, power ? 'FAULT: loses power' : 'FAULT: is killed');
    if (!process.alive) return;
    process.alive = this.up = false;
    // Later, because the crash may have come in the middle of a step.
    if (partition) world.after(0, () => world.toClose.delete(partition) && partition.close());
    this.network.died(process, { silentForMs: power ? downMs : 0 });
    world.after(downMs, () => this.process === process && this.start());
  }

  /** Its program ends by itself. */
  exit(downMs) {
    this.crash({ downMs, power: false });
  }

  failDisk(rate, durationMs, { onlySyncs = false } = {}) {
    const { world, disk } = this;
    world.log(this.name, `FAULT: its disk fails for ${Math.round(durationMs)} ms`);
    disk.failureRate = rate;
    disk.onlySyncsFail = onlySyncs;
    world.after(durationMs, () => (disk.failureRate = 0));
  }

  freeze(durationMs) {
    const { world, process } = this;
    world.log(this.name, `FAULT: freezes for ${Math.round(durationMs)} ms`);
    process.freeze();
    world.after(durationMs, () => process.thaw());
  }

  /** The machine sleeps: it is frozen, and only its wall clock will show for how long. */
  suspend(durationMs) {
    this.freeze(durationMs);
    this.world.log(this.name, 'FAULT: and its monotonic clock stands still');
    this.process.suspend();
  }

  setClock(offsetMs) {
    // Neither clock would show the time that it has lost, and no lease can be safe without that.
    if (this.process?.suspended && offsetMs < this.clock.offsetMs) return;
    this.world.log(
      this.name,
      `FAULT: its wall clock is set to ${Math.round(offsetMs)} ms from the true time`,
    );
    this.clock.set(offsetMs);
  }

  excuses(error) {
    return error.code === 'UNAVAILABLE';
  }

  /** Gives a new partition, and the `soon` for its log and its replication, which wait their turn like its slices. */
  newPartition(process, options) {
    const slicing = this.slices.slicingFor(process);
    const { soon } = slicing;
    const thenPoints = (slice) => () => {
      slice();
      if (partition.engine.recorder.sink) for (const stage of largeCommitsOn(partition)) process.point(stage);
    };
    const partition = (this.partition = new Partition({
      ...options,
      runtime: process.runtime,
      logger: this.logger,
      slicing: { ...slicing, soon: (slice) => this.slices.noteWork(soon(thenPoints(slice))) },
    }));
    this.world.toClose.add(partition);
    return { partition, soon };
  }

  countLargeCommits(what) {
    for (const stage of largeCommitsOn(this.partition)) this.world.count(`${what} with a commit ${stage}`);
  }

  platform(process) {
    return { runtime: process.runtime, transport: this.network.transport(process) };
  }

  dialler(process) {
    const hello = { key: process.runtime.randomId(KEY_LENGTH) };
    return { ...this.platform(process), hello, connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS };
  }
}

/** A partition of a fixed cluster, with a data directory. */
export class PartitionNode extends Node {
  /** The spans of time whose acknowledged changes its sync mode allowed it to lose. */
  losses = [];
  /** When its disk was first made to fail. */
  diskFailedAt = Infinity;
  #settings;
  #failuresAtStart = 0;
  /** The spans in which it could not sync: it was dead or frozen, its disk was failing, or it had yet to try that again. */
  #stalls = [];

  constructor(setting, index, settings) {
    super(setting, `p${index}`);
    this.index = index;
    this.partitionClock = new PartitionClock(this.world);
    this.partitionClock.follow(this.clock);
    this.disk = new SimulatedDisk(this.world);
    this.#settings = settings;
  }

  async boot(process) {
    const { index, logger, world } = this;
    const { peers, sync, leastLogBytes } = this.#settings;
    const { runtime } = process;
    const dialler = this.dialler(process);
    const own = new DirectLink(dialler.hello.key, () => partition);
    const { partition, soon } = this.newPartition(process, {
      index,
      peers: peers.map((url, at) => (at === index ? own : linkTo(dialler, url, at, peers))),
      crashed: (error) => world.fail('no invariant breaks', `${this.name}: ${error}`, error),
    });
    const { activate, deactivate } = partition;
    let repair;
    partition.deactivate = (...args) => {
      if (process.alive) this.#stalls.push((repair = { from: world.now, to: Infinity }));
      deactivate.apply(partition, args);
    };
    partition.activate = (...args) => {
      if (repair) repair.to = Math.min(repair.to, world.now);
      this.countLargeCommits('restarts');
      activate.apply(partition, args);
    };
    this.#failuresAtStart = this.disk.failures;
    await openDurable({ disk: this.disk.mount(process), sync, runtime, logger, soon, leastLogBytes }, [
      partition,
    ]);
    for (const stall of this.#stalls) stall.to = Math.min(stall.to, world.now);
    if (this.#hasPrepared()) world.count('recoveries with a prepared transaction');
    if (partition.engine.outcomes.unconfirmed.size > 0)
      world.count('recoveries with an unconfirmed decision');
    const welcome = () => ({ partition: index, peers, history: partition.history });
    listen(this.network, process, { welcome, accept: partition.accept.bind(partition) }, logger);
  }

  excuses() {
    return this.disk.failures > this.#failuresAtStart;
  }

  crash(how) {
    const { world } = this;
    if (this.process.alive && !this.up) world.count('crashes during recovery');
    if (this.up && this.#hasPrepared()) world.count('crashes with a prepared transaction');
    if (this.up) this.countLargeCommits('crashes');
    if (how.power && this.#settings.sync === 'interval')
      this.losses.push({ from: this.#exposedSince(), to: world.now });
    this.#stalls.push({ from: world.now, to: Infinity });
    super.crash(how);
    // Later, because the crash may have come in the middle of a write.
    if (how.power) world.after(0, () => this.disk.losePower());
  }

  freeze(durationMs) {
    this.#stall(durationMs);
    super.freeze(durationMs);
  }

  failDisk(rate, durationMs, options) {
    this.diskFailedAt = Math.min(this.diskFailedAt, this.world.now);
    this.#stall(durationMs);
    super.failDisk(rate, durationMs, options);
  }

  /** Whether it was allowed to lose a change that it made between these times. */
  mayForget(start, end) {
    return this.losses.some(({ from, to }) => start <= to && end >= from);
  }

  #stall(durationMs) {
    this.#stalls.push({ from: this.world.now, to: this.world.now + durationMs });
  }

  #exposedSince() {
    let since = this.world.now - LOSS_WINDOW_MS;
    for (const { from, to } of this.#stalls.toReversed())
      if (to > since) since = Math.min(since, from - LOSS_WINDOW_MS);
    return since;
  }

  #hasPrepared() {
    return [...this.partition.engine.transactions.subordinates].some(({ state }) => state === 'prepared');
  }
}

/** A standalone transaction manager. */
export class ManagerNode extends Node {
  #seeds;

  constructor(setting, index, seeds) {
    super(setting, `m${index}`);
    this.#seeds = seeds;
  }

  async boot(process) {
    const { links, peers, directory } = await discover(this.dialler(process), this.#seeds);
    const cluster = new Cluster(links, process.runtime, { replicated: directory !== undefined });
    const accept = (_key, replies) => ({
      handle: (callId, kind, plan) => {
        this.world.count('commits through a manager');
        coordinate(cluster, plan, 'first').then(
          (report) => replies.resolve(callId, kind.result.pack(report)),
          (error) => replies.reject(callId, error),
        );
      },
      close() {},
    });
    const welcome = () => ({ partition: null, peers: [...peers], history: 'none' });
    listen(this.network, process, { welcome, accept }, this.logger);

    const announcedOn = new WeakSet();
    const announce = () => {
      process.runtime.setTimer(500, announce);
      for (const partition of cluster.all) {
        const { connection } = cluster.session(partition);
        if (!announcedOn.has(connection)) connection.post(AnnounceManager, { url: this.url });
        announcedOn.add(connection);
      }
    };
    announce();
  }
}

/** An application. `program` gets each of its lives, as `{ space, process }`. Its calls are held to their timeouts. */
export class ClientNode extends Node {
  space;
  #settings;

  constructor(setting, name, settings) {
    super(setting, name);
    this.#settings = settings;
  }

  async boot(process) {
    const { seeds, options, program } = this.#settings;
    const connected = await connectOver(this.platform(process), seeds, options);
    const space = (this.space = new Timeouts(process, connected, this.slices, options).watch());
    program?.({ space, process });
  }

  async quit() {
    await this.space.close();
    this.process.alive = this.up = false;
  }
}

/**
 * Injects the faults. Most of the moments that matter are far too short to be hit by the clock, so half of
 * the faults lie in wait for a step of a commit, a snapshot or a recovery.
 */
import { Slice } from '../../dist/space/protocol/replication-messages.js';
import {
  Abort,
  Commit,
  Confirm,
  Coordinate,
  Finish,
  Inquire,
  Prepare,
} from '../../dist/space/protocol/transaction-messages.js';
import { MAX_CLOCK_ERROR_MS } from './clocks.js';
import { LARGE_COMMIT_STEPS, largeCommitsOn } from './slices.js';

const COMMIT_STEPS = [Prepare, Commit, Finish, Confirm, Coordinate, Abort, Inquire].map(({ name }) => name);
const DISK_STEPS = [
  'append file',
  'sync file',
  'append snapshot',
  'sync snapshot',
  'rename',
  'remove',
  'open',
];
const RECOVERY_STEPS = ['read', 'open', 'sync file', 'sync directory', 'remove', 'rename'];
/** These steps are also steps of another name if the node is in the middle of a large commit. */
const OVERLAPS = {
  'append snapshot': 'a log snapshot beside a large commit',
  [Slice.name]: 'a copy beside a large commit',
};
const DISK_FAULTS = ['blackout', 'disk failure', 'failed sync, then a crash'];

export class Nemesis {
  #world;
  #network;
  #nodes;
  #ambushes = [];
  #stopped = false;
  #pace;

  /** The lists of steps at which a fault may lie in wait. A scenario may add to these before `start`. */
  steps = [COMMIT_STEPS, COMMIT_STEPS, COMMIT_STEPS, LARGE_COMMIT_STEPS];

  /** What can be done to a node. A scenario may add to these before `start`. */
  faults = {
    kill: (node) => this.#crash(node, { power: false }),
    'power loss': (node) => this.#crash(node, { power: true }),
    blackout: () => this.#nodes.forEach((node) => node.disk && this.#crash(node, { power: true })),
    freeze: (node) => node.freeze(this.#duration()),
    suspend: (node) => node.suspend(this.#duration()),
    'clock step': (node) => this.#stepClock(node),
    // What was stored while the clock was wrong, or was judged by it, has to survive the clock being put right.
    'clock step, then a crash': (node) => {
      const { random } = this.#world;
      this.#stepClock(node);
      this.#world.after(random.spread(100, 1500), () => {
        if (this.#stopped) return;
        if (random.chance(0.5)) node.setClock(0);
        this.#crash(node, { power: false });
      });
    },
    'slow link': (node) => {
      const { random } = this.#world;
      const [bytesPerSecond, durationMs] = [Math.round(random.spread(300, 20_000)), this.#duration()];
      for (const { name } of random.some(this.#nodes, 0.5)) {
        const [from, to] = random.chance(0.5) ? [node.name, name] : [name, node.name];
        this.#network.throttle(from, to, bytesPerSecond, durationMs);
      }
    },
    'disk failure': (node) => {
      const { random } = this.#world;
      const victim = node.disk ? node : random.pick(this.#nodes.filter(({ disk }) => disk));
      victim.failDisk(random.pick([0.2, 0.6, 1]), random.spread(2, 1500));
    },
    // What a failed sync left in the cache looks sound to the next process, until the power goes.
    'failed sync, then a crash': () => {
      const { random } = this.#world;
      const victim = random.pick(this.#nodes.filter(({ disk }) => disk));
      victim.failDisk(1, random.spread(50, 600), { onlySyncs: true });
      this.#ambushes.push({ kind: 'kill', point: 'failed sync', atOnce: true });
      this.#world.after(
        random.between(300, 1500),
        () => this.#stopped || this.#inflict('power loss', victim),
      );
    },
    // For long enough that the commit is reported without the partition that was being told of it.
    'missed decision': () => this.#ambushes.push({ kind: 'long absence', point: Finish.name, atOnce: true }),
    // Such a moment may be long in coming, so this lies in wait for each of them.
    'crash in a large commit': () => {
      const { random } = this.#world;
      for (const point of [random.pick(LARGE_COMMIT_STEPS), ...Object.values(OVERLAPS)]) {
        if (this.#ambushes.some((ambush) => ambush.point === point)) continue;
        const kind = random.pick(['kill', 'power loss']);
        this.#ambushes.push({ kind, point, skip: random.between(0, 3), atOnce: random.chance(0.5) });
      }
    },
    'long absence': (node) => node.crash({ power: false, downMs: this.#world.random.between(700, 2500) }),
    cut: (node) => this.#someEnds(node, 'cut').forEach((end) => this.#network.cut(end)),
    silence: (node) => this.#someEnds(node, 'silenced').forEach((end) => this.#network.silence(end)),
    delay: (node) => {
      const { random } = this.#world;
      const durationMs = this.#duration();
      for (const { name } of random.some(this.#nodes, 0.5)) {
        const [from, to] = random.chance(0.5) ? [node.name, name] : [name, node.name];
        this.#world.log(from, `FAULT: held up from ${to} for ${Math.round(durationMs)} ms`);
        this.#network.block(from, to, durationMs);
      }
    },
  };

  /** A `pace` below 1 makes faults rarer. */
  constructor({ world, network }, nodes, { pace = 1 } = {}) {
    this.#pace = pace;
    this.#world = world;
    this.#network = network;
    this.#nodes = nodes;
    if (nodes.some(({ disk }) => disk)) this.steps.push(DISK_STEPS, DISK_STEPS);
    else for (const kind of DISK_FAULTS) delete this.faults[kind];
    world.onPoint = (point, process) => this.#reached(point, process);
  }

  /** Each run gets only some kinds of fault, so that the rarer ones aren't always drowned by the rest. The `favoured` kinds strike at once, and as often as all the others. */
  start(favoured = []) {
    const { random } = this.#world;
    const kinds = random.some(Object.keys(this.faults), 0.5);
    const meanPauseMs = random.spread(150, 900) / this.#pace;
    const next = () => {
      if (this.#stopped) return;
      if (favoured.length > 0) this.#inflict(random.pick(favoured), random.pick(this.#nodes));
      const kind = random.pick(kinds);
      if (random.chance(0.35)) this.#inflict(kind, random.pick(this.#nodes));
      else this.#ambushes.push({ kind, point: random.pick(random.pick(this.steps)) });
      this.#world.after(2 * meanPauseMs * random.fraction(), next);
    };
    this.#world.after(meanPauseMs * random.fraction(), next);
  }

  /** Crashes a node at some step of its next start. */
  spoilStart(node) {
    const { random } = this.#world;
    const kind = random.pick(['kill', 'power loss']);
    this.#ambushes.push({
      kind,
      point: random.pick(RECOVERY_STEPS),
      starting: node,
      skip: random.between(0, 2),
    });
  }

  /** Ends the faults. What has been cut or held up is left for the product to get over. */
  heal() {
    this.#stopped = true;
    this.#ambushes = [];
    this.#world.log('', 'the faults end');
    for (const node of this.#nodes) {
      if (node.disk) node.disk.failureRate = 0;
      node.process.thaw();
    }
  }

  #reached(point, process) {
    const here = this.#nodes.find((node) => node.process === process);
    if (point in OVERLAPS && largeCommitsOn(here.partition).length > 0) {
      this.#world.count(`slices of ${OVERLAPS[point]}`);
      this.#reached(OVERLAPS[point], process);
    }
    const at = this.#ambushes.findIndex(
      ({ point: awaited, starting }) =>
        awaited === point && (!starting || (starting.process === process && !starting.up)),
    );
    if (at < 0 || this.#ambushes[at].skip-- > 0) return;
    const [{ kind, starting, atOnce }] = this.#ambushes.splice(at, 1);
    const { random } = this.#world;
    if (Object.values(OVERLAPS).includes(point)) this.#world.count(`crashes during ${point}`);
    if (point.endsWith('snapshot')) this.#world.count('faults during a snapshot');
    if (starting || atOnce || random.chance(0.3)) return this.#inflict(kind, here);
    const victim = random.chance(0.5) ? here : random.pick(this.#nodes);
    this.#world.after(random.spread(0.01, 20), () => this.#stopped || this.#inflict(kind, victim));
  }

  #inflict(kind, node) {
    this.#world.count(`fault: ${kind}`);
    this.faults[kind](node);
  }

  #crash(node, { power }) {
    const { random } = this.#world;
    if (node.up) this.#world.count(`crashes of a ${node.constructor.name}`);
    node.crash({ power, downMs: random.spread(5, 2000) });
    if (node.disk && random.chance(0.25)) this.spoilStart(node);
  }

  #stepClock(node) {
    const { random } = this.#world;
    node.setClock(random.pick([-1, 0, 1]) * random.spread(100, MAX_CLOCK_ERROR_MS));
  }

  /** Now and then it is longer than a connection's patience. */
  #duration() {
    const { random } = this.#world;
    return random.chance(0.1) ? random.between(6000, 10_000) : random.spread(20, 3000);
  }

  #someEnds(node, verb) {
    const ends = this.#network.endsOf(node.process).filter(({ peer }) => peer);
    const chosen = ends.length > 0 ? this.#world.random.some(ends, 0.4) : [];
    for (const { peer } of chosen)
      this.#world.log(node.name, `FAULT: a connection with ${peer.host} is ${verb}`);
    return chosen;
  }
}

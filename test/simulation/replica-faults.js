/** The faults that only a replicated cluster can have. */
import { Append, BeginCopy, EndCopy, Follow, Slice } from '../../dist/space/protocol/replication-messages.js';
import { LEASE_MS } from '../../dist/space/replication/membership.js';
import { ETCD_HOST } from './etcd.js';

const REPLICATION_STEPS = [Follow, Append, BeginCopy, Slice, EndCopy]
  .map(({ name }) => name)
  .concat('etcd swap', 'etcd swap', 'promotion', 'promotion');

/** `others` are the managers and the clients. */
export function addReplicaFaults(nemesis, { world, network, etcd }, groups, others) {
  const { random } = world;
  const replicas = groups.flatMap(({ nodes }) => nodes);
  const groupOf = (node) => groups.find(({ nodes }) => nodes.includes(node));
  const anyPrimary = () => random.pick(groups).primary ?? random.pick(replicas);
  const replica = (node) => (groupOf(node) ? node : anyPrimary());
  const aroundTheLease = () => LEASE_MS * random.spread(0.6, 3);
  const downMs = () => random.spread(5, 4000);
  const sever = (one, other, durationMs, ways = random.pick([[0], [1], [0, 1], [0, 1]])) => {
    for (const [from, to] of ways.map((way) => (way ? [other, one] : [one, other]))) {
      world.log(from, `FAULT: cut off from ${to} for ${Math.round(durationMs)} ms`);
      network.block(from, to, durationMs);
    }
  };

  nemesis.steps.push(REPLICATION_STEPS, REPLICATION_STEPS);
  Object.assign(nemesis.faults, {
    'kill of a primary': () => anyPrimary().crash({ power: false, downMs: downMs() }),
    'loss of a machine': (node) => replica(node).crash({ power: true, wipe: true, downMs: downMs() }),
    'loss of a backup': () => {
      const { nodes, primary, complete } = random.pick(groups);
      if (complete)
        random.pick(nodes.filter((node) => node !== primary)).crash({ power: false, wipe: true, downMs: 5 });
    },
    'freeze beyond the lease': (node) => replica(node).freeze(LEASE_MS * random.spread(1, 3)),
    'suspend beyond the lease': () => anyPrimary().suspend(LEASE_MS * random.spread(1, 3)),
    'hand-over': (node) => {
      const leaver = replica(node);
      if (leaver.disk || !groupOf(leaver).spares(leaver)) leaver.stop(downMs());
    },
    'cut between copies': (node) => {
      const one = replica(node);
      const other = random.pick(groupOf(one).nodes.filter((peer) => peer !== one));
      sever(one.name, other.name, aroundTheLease());
    },
    'cut between any two': (node) => sever(node.name, random.pick(replicas).name, aroundTheLease()),
    'cut from etcd': (node) => sever(replica(node).name, ETCD_HOST, aroundTheLease()),
    // The clients on the far side find out at once, and those on the primary's side have no reason to leave it.
    'split around a primary': () => {
      const primary = anyPrimary();
      const near = [primary, ...random.some(others, 0.3)];
      const far = [...replicas, ...others].filter((node) => !near.includes(node)).map(({ name }) => name);
      const durationMs = LEASE_MS * random.spread(1.2, 3);
      for (const { name } of near)
        for (const host of [...far, ETCD_HOST]) sever(name, host, durationMs, [0, 1]);
      for (const end of [...network.ends])
        if (
          end.peer?.host === primary.name &&
          others.some(({ name }) => name === end.host && far.includes(name))
        )
          network.cut(end);
    },
    'loss of quorum': () => etcd.loseQuorum(random.spread(300, 6000)),
    'leases ended early': () => etcd.endLeasesEarly(),
    'faltering etcd': () => etcd.falter(random.spread(500, 6000)),
  });
}

// Real `tuplegrid` processes on loopback ports of their own.
import { CLI, startDaemon } from '../../dist/bench/processes/daemon.js';
import { freePorts } from '../../dist/bench/processes/free-ports.js';
import { startProgram } from '../../dist/bench/processes/program.js';

export { CLI, freePorts, startDaemon, startProgram };

/** One node that stands alone, on a port that it keeps across a restart. */
export async function startServer(...flags) {
  const [port] = await freePorts(1);
  return startDaemon(['serve', '--port', String(port), ...flags]);
}

/** A fixed cluster. A test that restarts a node puts the new one in `nodes`, so that `stop` ends it. */
export async function startCluster({ partitions = 3, managers = 0, flags = () => [] } = {}) {
  const urls = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  const nodes = await Promise.all(
    urls.map((_, index) =>
      startDaemon(['serve', '--partition', String(index), '--peers', urls.join(), ...flags(index)]),
    ),
  );
  const cluster = {
    urls,
    nodes,
    managers: await Promise.all(
      Array.from({ length: managers }, () => startDaemon(['manager', '--url', urls[0]])),
    ),
    stop: () => Promise.all([...cluster.nodes, ...cluster.managers].map((daemon) => daemon.stop())),
  };
  return cluster;
}

// A replicated cluster of real processes. Any number can share an etcd, since each has a name of its own.
import { randomUUID } from 'node:crypto';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { greetNode, nodeDialler } from '../../dist/src/platform/reach-cluster.js';
import { scratchFolder } from './commands.js';
import { startGateway } from './gateway.js';
import { CLI, freePorts, startProgram } from './processes.js';
import { until } from './waiting.js';

export const PATIENCE_MS = 60_000;

/** What a node says in its handshake: `epoch`, if it serves, and its `view`. Undefined if it doesn't answer. */
export async function greet(url, token) {
  const welcome = await greetNode({ ...nodeDialler({ token }), connectTimeoutMs: 1000 }, url);
  return welcome?.replica;
}

/**
 * Starts `copies` nodes for each partition, and waits until they are in sync. With `data` each has a
 * directory. With `gated` each is reached through a gateway, and reaches each member of etcd through another.
 */
export async function startReplicated(etcd, { partitions = 1, copies = 2, token, ...defaults } = {}) {
  const name = randomUUID();
  const folder = await scratchFolder();
  const nodes = [];

  const cluster = {
    name,
    nodes,
    folder: folder.path,
    urls: () => nodes.map(({ url }) => url),

    /** A node that is yet to be started. Its `cli` says which build it starts with, and may be changed. */
    async add(partition, options) {
      const {
        cli = CLI,
        data,
        gated,
        flags = [],
        env,
        front = gated && startGateway,
      } = { ...defaults, ...options };
      const [port] = await freePorts(1);
      const directUrl = `ws://127.0.0.1:${port}`;
      const gateway = front ? await front(directUrl) : undefined;
      const etcdGateways = gated ? await Promise.all(etcd.urls.map(startGateway)) : [];
      const directory = data ? join(folder.path, String(port)) : undefined;
      const args = [
        ...['serve', `--port=${port}`, `--partition=${partition}`, `--partitions=${partitions}`],
        ...[`--cluster=${name}`, `--etcd=${gated ? etcdGateways.map(({ url }) => url) : etcd.urls}`],
        ...(gateway ? [`--advertise=${gateway.url}`] : []),
        ...(data ? [`--data=${directory}`] : []),
        ...(token ? [`--token=${token}`] : []),
        ...flags,
      ];
      const url = gateway?.url ?? directUrl;
      const node = controls(args, env, { cli, partition, url, directUrl, directory, gateway, etcdGateways });
      nodes.push(node);
      return node;
    },

    /** The partition's `primary` and `backups`, once one serves and all other running nodes are in sync. */
    settled: (partition = 0) =>
      until(
        async () => (await rolesOf(nodes, partition, token)) ?? void (await sleep(50)),
        `partition ${partition} to have a primary, and its backups in sync`,
        PATIENCE_MS,
      ).catch((error) => Promise.reject(new Error(`${error.message}\n${cluster.logs()}`))),

    allSettled: () => Promise.all(Array.from({ length: partitions }, (_, at) => cluster.settled(at))),

    logs: () => nodes.map((node) => `${node.url}:\n${node.log().slice(-3000)}`).join('\n'),

    async stop() {
      await Promise.all(nodes.map((node) => node.stop()));
      await Promise.all(
        nodes.flatMap((node) => [node.gateway ?? [], node.etcdGateways].flat().map((each) => each.stop())),
      );
      await folder.stop();
    },
  };

  try {
    for (let at = 0; at < partitions * copies; at++) await cluster.add(at % partitions);
    await Promise.all(nodes.map((node) => node.start()));
    if (copies > 0) await cluster.allSettled();
  } catch (error) {
    await cluster.stop();
    throw error;
  }
  return cluster;
}

function controls(args, env, facts) {
  let program;
  let earlierLog = '';
  const node = {
    ...facts,
    args,
    /** False once it has been stopped or frozen. One that ends by itself is still expected to run. */
    expected: false,
    log: () => earlierLog + (program?.stderr() ?? ''),
    async start() {
      earlierLog = node.log();
      program = startProgram([node.cli, ...args], { env: { ...process.env, ...env } });
      node.expected = true;
      await program.nextLine();
      return node;
    },
    stop: (signal) => ((node.expected = false), program?.stop(signal)),
    freeze: () => ((node.expected = false), program.child.kill('SIGSTOP')),
    thaw: () => ((node.expected = true), program.child.kill('SIGCONT')),
    logs: (text) => until(() => program.stderr().includes(text), `a node to log "${text}"`, PATIENCE_MS),
  };
  return node;
}

async function rolesOf(nodes, partition, token) {
  const own = nodes.filter((node) => node.partition === partition && node.expected);
  const answers = await Promise.all(own.map(({ directUrl }) => greet(directUrl, token)));
  const at = answers.findIndex((answer) => Number.isInteger(answer?.epoch));
  if (at < 0) return undefined;
  const backups = own.toSpliced(at, 1);
  const urls = String(backups.map(({ url }) => url).sort());
  const agrees = (view) =>
    view?.epoch === answers[at].epoch &&
    view.primary === own[at].url &&
    String(view.backups) === urls &&
    view.catchingUp.length === 0;
  return answers.every((answer) => agrees(answer?.view.partitions[partition]))
    ? { primary: own[at], backups, backup: backups[0] }
    : undefined;
}

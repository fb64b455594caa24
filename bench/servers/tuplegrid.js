// Tuplegrid as a row needs it: embedded, or as `tuplegrid serve` processes with a probe in each.
import { once } from 'node:events';
import { connect, openSpace } from 'tuplegrid';
import { freePorts, startDaemon } from '../../test/support/processes.js';

const PROBE = new URL('probe.js', import.meta.url);

export async function embeddedSpace(context, options) {
  const space = await openSpace(options);
  context.defer(() => space.close());
  return { space, servers: [] };
}

/** `flags` are added to each `serve`, and `heapMb` raises Node's heap limit. */
export async function remoteSpace(context, { partitions = 1, flags = [], heapMb } = {}) {
  const urls = (await freePorts(partitions)).map((port) => `ws://127.0.0.1:${port}`);
  const servers = await Promise.all(
    urls.map((_, index) =>
      startNode(context, ['--partition', String(index), '--peers', urls.join(), ...flags], heapMb),
    ),
  );
  return { space: await connectTo(context, urls[0]), servers };
}

export async function connectTo(context, url) {
  const space = await connect(url);
  context.defer(() => space.close());
  return space;
}

/** One `tuplegrid serve`. `stop` kills it, or sends the signal given, and `restart` gives its successor. */
export async function startNode(context, flags, heapMb) {
  const heap = heapMb ? `--max-old-space-size=${heapMb}` : '';
  // Settings meant for the user's own cluster must not reach this one.
  const inherited = Object.entries(process.env).filter(([name]) => !name.startsWith('TUPLEGRID_'));
  const daemon = await startDaemon(['serve', ...flags], {
    stdio: ['pipe', 'pipe', 'pipe', 'ipc'],
    env: {
      ...Object.fromEntries(inherited),
      NODE_OPTIONS: `${process.env.NODE_OPTIONS ?? ''} --expose-gc --import=${PROBE} ${heap}`,
    },
  });
  context.defer(() => daemon.stop());

  /** One question at a time. */
  async function ask(question, argument) {
    daemon.child.send({ question, argument });
    const reply = await Promise.race([once(daemon.child, 'message'), daemon.exited]);
    if (!Array.isArray(reply)) throw new Error(`the server has ended: ${daemon.stderr()}`);
    return reply[0].answer;
  }

  return {
    url: daemon.url,
    ask,
    cpuUs: () => ask('cpuUs'),
    memory: () => ask('memory'),
    stop: daemon.stop,
    restart: () => startNode(context, flags, heapMb),
  };
}

import { randomInt } from 'node:crypto';
import { once } from 'node:events';
import { createServer } from 'node:net';

const MAX_ATTEMPTS = 1000;

/**
 * Finds a loopback port that is free now. It is below the range of ephemeral ports, so the system won't hand it to
 * another socket while its server restarts.
 */
export async function freePort(): Promise<number> {
  for (let attempt = 0; attempt < MAX_ATTEMPTS; attempt++) {
    const port = randomInt(10_000, 32_000);
    const server = createServer().listen(port, '127.0.0.1');
    const listening = await once(server, 'listening').catch(() => false);
    await new Promise((resolve) => server.close(resolve));
    if (listening) return port;
  }
  throw new Error('no free port was found');
}

/** Finds `count` different free ports. */
export async function freePorts(count: number): Promise<number[]> {
  const ports = new Set<number>();
  while (ports.size < count) ports.add(await freePort());
  return [...ports];
}

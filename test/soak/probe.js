// Loaded into a node with --import and --expose-gc. For each line on stdin it prints the bytes that are still in use.
import { createInterface } from 'node:readline';
import { setImmediate as nextTurn } from 'node:timers/promises';

createInterface({ input: process.stdin }).on('line', async () => {
  // Buffers are given back a little after the collection that finds them dead.
  for (let turn = 0; turn < 3; turn++) await nextTurn(globalThis.gc());
  const { heapUsed, external, rss } = process.memoryUsage();
  console.log(JSON.stringify({ used: heapUsed + external, rss }));
});

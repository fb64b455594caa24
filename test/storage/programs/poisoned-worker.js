// A worker in an embedded space whose handler kills the process. It prints each attempt, or the dead letter.
import { writeSync } from 'node:fs';
import { defineType, openSpace } from 'tuplegrid';

const [Job, Dead] = ['Job', 'Dead'].map((name) => defineType(name, { id: 'id' }));
const space = await openSpace({ data: process.argv[2] });
space.on('error', () => {});
function handle(job, tx, { attempt }) {
  writeSync(1, `attempt ${attempt}\n`);
  process.kill(process.pid, 'SIGKILL');
}
space.worker(Job, {}, handle, { maxAttempts: 2, backoff: 1, deadLetter: Dead });
console.log(`dead ${(await space.read(Dead, {}, { timeout: 20_000 })).id}`);
await space.close();

// Closes a space with all kinds of work under way, and prints the timers and sockets that are left.
import { createHook } from 'node:async_hooks';
import { setImmediate as turn } from 'node:timers/promises';
import { connect, defineType, openSpace, serve } from 'tuplegrid';

// Unlike process.getActiveResourcesInfo, this also sees what wouldn't keep the process alive.
const alive = new Map();
createHook({
  init(id, kind) {
    if (['Timeout', 'TCPWRAP', 'TCPSERVERWRAP'].includes(kind)) alive.set(id, `${kind} ${new Error().stack}`);
  },
  destroy: (id) => alive.delete(id),
}).enable();

const [how, url] = process.argv.slice(2);
const server = how === 'serve' ? await serve({ port: 0 }) : undefined;
const space =
  how === 'embedded'
    ? await openSpace({ partitions: 3 })
    : await connect(server?.url ?? url, { manager: 'discover' });

const Thing = defineType(`Thing${process.pid}`, { id: 'id' });
const ignore = () => {};
const things = Array.from({ length: 12 }, (_, id) => ({ id }));
await space.writeMultiple(Thing, things, { lease: 600_000 }).catch(ignore);
await space.notify(Thing, {}, ignore).catch(ignore);
const tx = await space.begin();
await tx.takeMultiple(Thing, {}).catch(ignore);
space.take(Thing, { id: 99 }, { timeout: 600_000 }).catch(ignore);
space.count(Thing, {}).catch(ignore);
await space.close();
await server?.close();

for (let turns = 0; turns < 10; turns++) await turn();
const left = JSON.stringify([...alive.values()]);
console.log(left);

/** The scenario of a backup behind a link that stays slow. One write takes it many seconds, and it must get in sync again. */
import { NO_ROW } from '../../dist/space/engine/store/store.js';
import { defineType } from '../../dist/src/api.js';
import { startCluster } from './clusters.js';
import { History } from './history.js';
import { SETTLING_MS } from './inspection.js';
import { Network } from './network.js';
import { ClientNode, startAll } from './nodes.js';

const File = defineType('File', { id: 'id' });

export async function slowBackup(world) {
  const { random } = world;
  const network = new Network(world);
  const setting = { world, network };
  const bytesPerSecond = Math.round(random.spread(20_000, 100_000));
  const bytes = Math.round(bytesPerSecond * random.spread(1, 12));
  // With a short tail, a backup that has missed the write needs a full copy.
  const tailBytes = random.pick([1000, 10 * bytes]);
  const sync = random.pick([undefined, 'always']);
  const { groups, urls } = await startCluster(setting, { partitions: 1, copies: 2, sync, tailBytes });
  const [group] = groups;
  const { primary } = group;
  const backup = group.nodes.find((node) => node !== primary);
  const options = { connectTimeout: 1000, lockTimeout: 1000 };
  const client = new ClientNode(setting, 'c0', { seeds: urls, options });
  await startAll(world, [client]);
  const history = new History(world);
  const write = (entry) => client.space.write(File, entry).catch((error) => history.tolerate(error));

  network.throttle(primary.name, backup.name, bytesPerSecond, Infinity);
  const away = random.chance(0.5);
  world.log('', `${bytes} bytes at ${bytesPerSecond} a second, with a tail of ${tailBytes}`);
  world.count(`slow backups that were ${away ? 'away' : 'following'}`);
  if (away) backup.exit(random.spread(100, 3000));
  await write({ id: 'large', data: new Uint8Array(bytes).fill(1) });

  let writing = true;
  const trickle = async () => {
    for (let n = 0; writing; n++) await Promise.all([write({ id: 'small', n }), client.process.sleep(300)]);
  };
  const trickling = trickle();
  const has = (node) =>
    node.up && (node.partition.engine.tables.byName.get('File')?.rows.find('large') ?? NO_ROW) !== NO_ROW;
  await world.until(
    'a slow backup gets in sync',
    2 * SETTLING_MS,
    () => group.complete && has(backup),
    () => `${group}`,
  );
  writing = false;
  await trickling;
  await world.until(
    'a slow backup gets in sync',
    SETTLING_MS,
    () => group.checkLevel(),
    () => `${group}`,
  );
}

// What the tests of replication share.
import { Etcd3 } from 'etcd3';
import { connect, defineType } from 'tuplegrid';
import { concurrently } from '../../support/concurrently.js';
import { startEtcd } from '../../support/etcd.js';
import { PATIENCE_MS, startReplicated } from '../../support/replicated.js';

export const Thing = defineType('Thing', { id: 'id' });

const AT_ONCE = 3;

/** Runs the cases side by side on one etcd. Each is given `{ own, etcd, start }`; `start` gives a cluster. */
export function onSharedEtcd(title, cases) {
  describe(title, () => {
    let etcd;
    before(async () => (etcd = await startEtcd()));
    const start = (own) => async (options) => own(await startReplicated(etcd, options));
    const bound = Object.entries(cases).map(([name, run]) => [
      name,
      (own) => run({ own, etcd, start: start(own) }),
    ]);
    concurrently(Object.fromEntries(bound), AT_ONCE);
    after(() => etcd?.stop());
  });
}

/** A case twice: in memory, and with `--data`. Its `start` does accordingly. */
export function withAndWithoutData(title, run) {
  const on = (data) => (scene) =>
    run({ ...scene, data, start: (options) => scene.start({ data, ...options }) });
  return { [`${title}, in memory`]: on(false), [`${title}, on disk`]: on(true) };
}

/** A proxy that sits out a failover even on a machine that is very busy. */
export const patient = (cluster, options) =>
  connect(cluster.urls(), { connectTimeout: PATIENCE_MS / 2, ...options });

export const idsIn = async (space) => (await space.readMultiple(Thing, {})).map(({ id }) => id);

/** The ids of the copies that etcd lists as in sync. A copy that is made anew gets a new one. */
export async function copiesInSync(etcd, cluster) {
  const client = new Etcd3({ hosts: etcd.urls });
  try {
    return (await client.get(`/tuplegrid/${cluster.name}/partitions/0`).json()).inSync;
  } finally {
    client.close();
  }
}

/** Calls `step` with 0, 1, 2 and so on. `finish` gives how many calls were made, or rejects if one has. */
export function keepCalling(step) {
  let running = true;
  const load = {
    calls: 0,
    finish: () => ((running = false), done),
    stop: () => load.finish().catch(() => {}),
  };
  const done = (async () => {
    for (; running; load.calls++) await step(load.calls).then(() => new Promise((go) => setTimeout(go, 2)));
    return load.calls;
  })();
  done.catch(() => (load.calls = Infinity));
  return load;
}

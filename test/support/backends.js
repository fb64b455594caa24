// The ways of getting a space. A contract suite runs unchanged against each.
import { connect, defineType, openSpace } from 'tuplegrid';
import { startCluster, startServer } from './processes.js';
import { useSmallestSlices } from './smallest-slices.js';

function remote(start, urlOf, options) {
  let started;
  return async () => connect(urlOf(await (started ??= start().then(leaveRunning))), options);
}

/** The processes serve every suite that this process runs, and are killed when it exits. */
function leaveRunning(backend) {
  for (const { child } of backend.nodes ? [...backend.nodes, ...backend.managers] : [backend]) {
    for (const handle of [child, ...child.stdio]) handle.unref();
  }
  return backend;
}

const embedded = (partitions) => () => openSpace({ partitions });

const BACKENDS = {
  embedded: embedded(1),
  'embedded with three partitions': embedded(3),
  'embedded, in the smallest slices': embedded(1),
  'three partitions, in the smallest slices': embedded(3),
  'a remote server': remote(startServer, ({ url }) => url),
  'a cluster of processes': remote(
    () => startCluster({ managers: 1 }),
    ({ urls }) => urls[1],
    { manager: 'discover' },
  ),
};

let types = 0;

/** A type that no other test uses, so that tests can share a server. */
export function freshType(options = { id: 'id' }, name = 'Thing') {
  return defineType(`${name}${++types}`, options);
}

/** The first `count` whole numbers, from `from`, that route to a partition. With fewer partitions it wraps round. */
export function idsOn(space, partition, count = 1, from = 1) {
  const ids = [];
  for (let id = from; ids.length < count; id++) {
    if (space.partitionOf(id) === partition % space.partitions) ids.push(id);
  }
  return ids;
}

/** Declares `suite` once for each back end. Each test finds a new handle in `context.space`. */
export function onEveryBackend(title, suite) {
  for (const [name, open] of Object.entries(BACKENDS)) {
    describe(`${title}, on ${name}`, () => {
      const context = {};
      let restoreSlices;
      before(() => (restoreSlices = name.endsWith('smallest slices') ? useSmallestSlices() : undefined));
      after(() => restoreSlices?.());
      beforeEach(async () => (context.space = await open()));
      afterEach(() => context.space.close());
      suite(context);
    });
  }
}

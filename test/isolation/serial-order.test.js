import { expect } from 'chai';
import { TemplateIndex } from '../../dist/space/engine/collections/template-index.js';
import { hasSerialOrder } from './serial-order.js';
import { runWorkload } from './workload.js';

const FIRST_SEED = Number(process.env.TUPLEGRID_SEED ?? 1);
const RUNS = Number(process.env.TUPLEGRID_RUNS ?? 200);
/** Much of a run on several partitions is spent waiting for the search for deadlocks, so runs overlap. */
const AT_ONCE = 50;

/** The first of the seeds whose history has no serial order. */
async function findViolation(partitions, runs) {
  for (let done = 0; done < runs; done += AT_ONCE) {
    const seeds = Array.from({ length: Math.min(AT_ONCE, runs - done) }, (_, at) => FIRST_SEED + done + at);
    const histories = await Promise.all(seeds.map((seed) => runWorkload(seed, partitions)));
    const at = histories.findIndex((history) => !hasSerialOrder(history));
    if (at >= 0) return `TUPLEGRID_SEED=${seeds[at]}: ${JSON.stringify(histories[at])}`;
  }
  return undefined;
}

for (const partitions of [1, 3]) {
  describe(`random SERIALIZABLE transactions on ${partitions === 1 ? 'one partition' : 'three partitions'}`, function () {
    this.timeout(30_000 + 100 * RUNS);

    it('have a serial order', async () => {
      const violation = await findViolation(partitions, RUNS);
      expect(violation, violation).to.equal(undefined);
    });

    it('are caught having none when predicate locks are off', async () => {
      const { add } = TemplateIndex.prototype;
      TemplateIndex.prototype.add = function (item, ...rest) {
        return 'covers' in item ? () => {} : add.call(this, item, ...rest);
      };
      try {
        expect(await findViolation(partitions, 1000)).to.be.a('string');
      } finally {
        TemplateIndex.prototype.add = add;
      }
    });
  });
}

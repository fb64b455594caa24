import { readFileSync, truncateSync } from 'node:fs';
import { expect } from 'chai';
import {
  Thing,
  batchesOf,
  closedDirectory,
  edit,
  expectRecovered,
  expectRefusal,
  flip,
  idsIn,
  lastLog,
  withSpace,
} from './support/damage.js';
import { copyOf, filesOf, framesOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings } from './support/faults.js';

describe('recovery', function () {
  this.timeout(90_000);
  const warnings = collectWarnings();
  let closed;
  before(async () => (closed = await closedDirectory()));

  describe('drops a torn tail', () => {
    it('cut at any byte, and keeps whole batches only', async () => {
      const frames = framesOf(lastLog(closed));
      const [single, pair] = batchesOf(lastLog(closed));
      const check = async (size) => {
        const data = copyOf(closed);
        truncateSync(lastLog(data), size);
        const ids = size >= pair.end ? [1, 2, 3, 4] : size >= single.end ? [1, 2] : [1];
        if (size % 16 === 0) await expectRecovered(data, ids);
        else expect(await withSpace({ data }, idsIn), `cut at ${size}`).to.deep.equal(ids);
        const { end } = frames.findLast((frame) => frame.end <= size);
        const report = JSON.stringify({ file: lastLog(data), offset: end, bytes: size - end });
        expect(warnings.filter((text) => text.includes(data))).to.deep.equal(
          size === end ? [] : [`dropped the torn end of the log ${report}`],
        );
      };
      const sizes = Array.from({ length: frames.at(-1).end - frames[0].end }, (_, at) => frames[0].end + at);
      while (sizes.length > 0) await Promise.all(sizes.splice(0, 16).map(check));
    });

    const TAILS = {
      zeros: () => Buffer.alloc(5000),
      garbage: () => Buffer.from(Array.from({ length: 5000 }, (_, at) => (at * at * 31 + 7) % 251)),
      'false starts of frames': () => Buffer.from('f7544746'.repeat(100), 'hex'),
      "another file's frames": () => readFileSync(filesOf(closed, 'snapshot')[0]).subarray(16),
    };
    for (const [name, tail] of Object.entries(TAILS)) {
      it(`of ${name}, after the last frame or in place of its end`, async () => {
        const pair = batchesOf(lastLog(closed)).at(-1);
        for (const [size, ids] of [
          [pair.end, [1, 2, 3, 4]],
          [pair.end - 9, [1, 2]],
        ]) {
          const data = copyOf(closed);
          edit(lastLog(data), (bytes) => Buffer.concat([bytes.subarray(0, size), tail()]));
          await expectRecovered(data, ids);
        }
      });
    }
  });

  describe('among batches that were not yet synced', () => {
    let unsynced;
    before(async () => {
      const data = newDirectory();
      const faults = new Faults(data);
      await withSpace({ data, sync: 'interval' }, async (space) => {
        const hold = faults.hold('sync', /log$/);
        await space.write(Thing, { id: 1 });
        await space.write(Thing, { id: 2, text: 'x'.repeat(2000) });
        await space.write(Thing, { id: 3 });
        unsynced = copyOf(data);
        hold.release();
      });
    });

    it('takes a blank sector for a write that never arrived', async () => {
      const data = copyOf(unsynced);
      edit(lastLog(data), (bytes) => bytes.fill(0, 1024, 1536));
      await expectRecovered(data, [1]);
    });

    it('writes them again, as they are, before it syncs and vouches for them', async () => {
      const data = copyOf(unsynced);
      const [before, operations] = [readFileSync(lastLog(data)), []];
      new Faults(data).before = (operation) => void operations.push(operation);
      await withSpace({ data }, idsIn);
      expect(operations.join()).to.match(/^rewrite,open,sync,.*append/);
      expect(readFileSync(lastLog(data)).subarray(0, before.length)).to.deep.equal(before);
      expect(framesOf(lastLog(data)).at(-1)).to.include({ start: before.length, synced: 3 });
    });

    it('takes a wrong byte for damage', async () => {
      const data = copyOf(unsynced);
      flip(lastLog(data), 1024);
      await expectRefusal(data, `offset ${batchesOf(lastLog(unsynced))[1].start}:`);
    });
  });
});

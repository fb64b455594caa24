import {
  copyFileSync,
  readFileSync,
  readdirSync,
  renameSync,
  rmSync,
  truncateSync,
  writeFileSync,
} from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { rejection, until } from '../support/waiting.js';
import { contentsOf, copyOf, filesOf, framesOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings } from './support/faults.js';
import { outgrowLog, takeSnapshot } from './support/snapshots.js';

const Thing = defineType('Thing', { id: 'id', fifo: true });
const idsIn = async (space) => (await space.readMultiple(Thing, {})).map(({ id }) => id);
const lastLog = (data) => filesOf(data, 'log').at(-1);
const batchesOf = (path) =>
  framesOf(path)
    .slice(1)
    .filter(({ payload }) => payload.length > 0);

async function withSpace(options, work) {
  const space = await openSpace(options);
  return work(space).finally(() => space.close());
}

function edit(path, change) {
  const bytes = readFileSync(path);
  writeFileSync(path, change(bytes) ?? bytes);
}

const flip = (path, at) => edit(path, (bytes) => void (bytes[at] ^= 1 << (at % 8)));

/** Gives the message. */
async function expectRefusal(data, ...mentions) {
  const before = contentsOf(data);
  const { message } = await rejection(
    openSpace({ data }).then((space) => space.close()),
    'STORAGE_ERROR',
  );
  for (const mention of mentions) expect(message).to.include(mention);
  expect(contentsOf(data)).to.deep.equal(before);
  return message;
}

/** Entry 1 is in a snapshot. The log has 2, then 3 and 4 in one transaction. It was closed. */
async function closedDirectory() {
  const data = newDirectory();
  await withSpace({ data }, async (space) => {
    await space.write(Thing, { id: 1 });
    await takeSnapshot(space, data);
    await space.write(Thing, { id: 2 });
    await space.writeMultiple(Thing, [{ id: 3 }, { id: 4 }]);
  });
  return data;
}

/** Entries 1, 2 and 3 are in three logs, as the snapshots failed. */
async function threeLogs() {
  const data = newDirectory();
  new Faults(data).fail('open', /-0000000[3-9]\.snapshot/);
  await withSpace({ data }, async (space) => {
    await space.write(Thing, { id: 1 });
    await outgrowLog(space);
    await until(() => filesOf(data, 'log').length === 2);
    await space.write(Thing, { id: 2 });
  });
  await withSpace({ data }, async (space) => {
    await space.write(Thing, { id: 2 });
    await until(() => filesOf(data, 'log').length === 3);
    await space.write(Thing, { id: 3 });
  });
  return data;
}

describe('recovery', function () {
  this.timeout(90_000);
  const warnings = collectWarnings();
  let closed;
  before(async () => (closed = await closedDirectory()));

  /** What is left must also take a change and come back again. */
  async function expectRecovered(data, ids) {
    await withSpace({ data }, async (space) => {
      expect(await idsIn(space)).to.deep.equal(ids);
      await space.write(Thing, { id: 'next' });
    });
    expect(await withSpace({ data }, idsIn)).to.deep.equal([...ids, 'next']);
  }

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

    it('takes a wrong byte for damage', async () => {
      const data = copyOf(unsynced);
      flip(lastLog(data), 1024);
      await expectRefusal(data, `offset ${batchesOf(lastLog(unsynced))[1].start}:`);
    });
  });

  describe('refuses to start, and changes nothing,', () => {
    for (const kind of ['log', 'snapshot']) {
      it(`with any one byte of a ${kind} wrong`, async () => {
        const data = copyOf(closed);
        const [path] = filesOf(data, kind);
        const frames = framesOf(path);
        // A log's last mark holds no data, and nothing after it tells damage from a tear.
        const end = kind === 'log' ? frames.at(-1).start : frames.at(-1).end;
        for (let at = 0; at < end; at++) {
          flip(path, at);
          const message = await expectRefusal(data, path);
          const offset = at < 8 ? 0 : (frames.findLast(({ start }) => start <= at)?.start ?? 16);
          expect(message).to.match(
            at >= 8 && at < 12 ? /newer format|offset 8:/ : new RegExp(`offset ${offset}:`),
          );
          flip(path, at);
        }
        await expectRecovered(data, [1, 2, 3, 4]);
      });
    }

    it('with any one byte of the manifest wrong', async () => {
      const data = copyOf(closed);
      const path = join(data, 'tuplegrid.json');
      for (let at = 0; at < readFileSync(path).length; at++) {
        flip(path, at);
        expect(await expectRefusal(data, path)).to.match(/damaged at offset 0|newer format/);
        flip(path, at);
      }
    });

    it('with a snapshot that is cut short or goes on', async () => {
      const frames = framesOf(filesOf(closed, 'snapshot')[0]);
      for (const size of [
        0,
        15,
        ...frames.flatMap(({ start, end }) => [start, end - 1]),
        frames.at(-1).end + 1,
      ]) {
        const data = copyOf(closed);
        truncateSync(filesOf(data, 'snapshot')[0], size);
        await expectRefusal(data, `${filesOf(data, 'snapshot')[0]} is damaged at offset`);
      }
    });

    it('with a batch missing from the log, or repeated', async () => {
      const [{ start, end }] = batchesOf(lastLog(closed));
      for (const [head, tail] of [
        [start, end],
        [end, start],
      ]) {
        const data = copyOf(closed);
        edit(lastLog(data), (bytes) => Buffer.concat([bytes.subarray(0, head), bytes.subarray(tail)]));
        await expectRefusal(data, `${lastLog(data)} is damaged at offset ${head}:`);
      }
    });

    it('with a damaged batch before a torn one', async () => {
      const data = copyOf(closed);
      const [single, pair] = batchesOf(lastLog(data));
      flip(lastLog(data), single.end - 1);
      truncateSync(lastLog(data), pair.end - 1);
      await expectRefusal(data, `offset ${single.start}:`);
    });

    it('with damage to a last batch that an earlier start has recovered', async () => {
      const data = copyOf(closed);
      const pair = batchesOf(lastLog(data)).at(-1);
      truncateSync(lastLog(data), pair.end);
      const killed = await withSpace({ data }, async () => copyOf(data));
      flip(lastLog(killed), pair.end - 1);
      await expectRefusal(killed, `offset ${pair.start}:`);
    });

    it('with damage to the last batch of a space that was killed when idle', async () => {
      const data = copyOf(closed);
      const killed = await withSpace({ data }, async (space) => {
        await space.write(Thing, { id: 5 });
        await until(() => framesOf(lastLog(data)).at(-1).payload.length === 0, 'a mark');
        return copyOf(data);
      });
      const { start, end } = batchesOf(lastLog(killed)).at(-1);
      flip(lastLog(killed), end - 1);
      await expectRefusal(killed, `offset ${start}:`);
    });

    it('with any file missing', async () => {
      for (const name of readdirSync(closed)) {
        const data = copyOf(closed);
        rmSync(join(data, name));
        await expectRefusal(data, `${join(data, name.replace(/\d+\.snapshot/, '*.snapshot'))} is missing`);
      }
    });

    it('with the log and the snapshot swapped', async () => {
      const data = copyOf(closed);
      const [log, snapshot, spare] = [lastLog(data), filesOf(data, 'snapshot')[0], join(data, 'spare')];
      for (const [from, to] of [
        [log, spare],
        [snapshot, log],
        [spare, snapshot],
      ])
        renameSync(from, to);
      await expectRefusal(data, `${snapshot} is really ${basename(log)}`);
    });

    it("with another space's log or snapshot", async () => {
      const other = await closedDirectory();
      for (const kind of ['log', 'snapshot']) {
        const data = copyOf(closed);
        copyFileSync(filesOf(other, kind)[0], filesOf(data, kind)[0]);
        await expectRefusal(data, `${lastLog(data)} is from another directory`);
      }
    });

    it('with a file of a newer format', async () => {
      for (const name of readdirSync(closed)) {
        const data = copyOf(closed);
        edit(join(data, name), (bytes) =>
          name.endsWith('.json') ? '{"format":2,"all":"else differs"}' : bytes.fill(2, 8, 9).fill(7, 12),
        );
        await expectRefusal(data, `${join(data, name)} has the newer format 2`, 'Upgrade');
      }
    });
  });

  describe('from several logs', () => {
    let original;
    before(async () => (original = await threeLogs()));

    it('reads them in order', () => expectRecovered(copyOf(original), [1, 2, 3]));

    it('refuses to start if one is missing, the last one too', async () => {
      for (const at of [0, 1, 2]) {
        const data = copyOf(original);
        const path = filesOf(data, 'log')[at];
        rmSync(path);
        await expectRefusal(data, `${path} is missing`);
      }
    });

    it('refuses to start if an earlier one is cut short', async () => {
      const frames = framesOf(filesOf(original, 'log')[1]);
      expect(frames.at(-1).kind).to.equal('S');
      for (const size of frames.slice(1).flatMap(({ start, end }) => [start, end - 1])) {
        const data = copyOf(original);
        truncateSync(filesOf(data, 'log')[1], size);
        await expectRefusal(data, `${filesOf(data, 'log')[1]} is damaged at offset`);
      }
    });

    it('goes on with the earlier log if a crash came before the next was used', async () => {
      const { start, end } = framesOf(filesOf(original, 'log')[1]).at(-1);
      for (const size of [start, start + 9, end]) {
        const data = copyOf(original);
        truncateSync(filesOf(data, 'log')[1], size);
        truncateSync(lastLog(data), framesOf(lastLog(data))[0].end);
        await expectRecovered(data, [1, 2]);
      }
    });
  });
});

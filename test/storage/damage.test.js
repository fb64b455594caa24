import { copyFileSync, readFileSync, readdirSync, renameSync, rmSync, truncateSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect } from 'chai';
import { until } from '../support/waiting.js';
import {
  Thing,
  batchesOf,
  closedDirectory,
  edit,
  expectRecovered,
  expectRefusal,
  flip,
  lastLog,
  withSpace,
} from './support/damage.js';
import { copyOf, filesOf, framesOf, newDirectory } from './support/directories.js';
import { Faults, collectWarnings } from './support/faults.js';
import { outgrowLog } from './support/snapshots.js';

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
  collectWarnings();
  let closed;
  before(async () => (closed = await closedDirectory()));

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
          name.endsWith('.json') ? '{"format":3,"all":"else differs"}' : bytes.fill(3, 8, 9).fill(7, 12),
        );
        await expectRefusal(data, `${join(data, name)} has the newer format 3`, 'Upgrade');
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

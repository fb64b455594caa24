import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { connect, defineType, openSpace, serve } from 'tuplegrid';
import { systemRuntime } from '../../dist/space/model/runtime.js';
import { idsOn } from '../support/backends.js';
import { beginTransfer, expectSettled, openAccounts } from '../support/commit-steps.js';
import { concurrently, owning } from '../support/concurrently.js';
import { startProgram, startServer } from '../support/processes.js';
import { rejection, until } from '../support/waiting.js';
import { bytesIn, copyOf, newDirectory } from './support/directories.js';
import { Faults, whenLogged } from './support/faults.js';
import { HISTORIES, expectChurned } from './support/histories.js';
import { expectSample } from './support/sample.js';
import { takeSnapshot } from './support/snapshots.js';

const program = (name) => fileURLToPath(new URL(`programs/${name}.js`, import.meta.url));
const Thing = defineType('Thing', { id: 'id' });
const MB = 1024 * 1024;

async function expectAll(space, rounds) {
  await expectChurned(space, rounds);
  await expectSample(space);
}

const closedEmbedded = (settings) => async (own, history) => {
  const options = { ...settings, data: newDirectory() };
  const space = own(await openSpace(options));
  const rounds = await HISTORIES[history](space, options.data);
  await space.close();
  await expectAll(own(await openSpace(options)), rounds);
};

const killedEmbedded = (settings) => async (own, history) => {
  const options = { ...settings, data: newDirectory() };
  const writer = own(startProgram([program('write-history'), JSON.stringify({ options, history })]));
  const rounds = Number(await writer.nextLine());
  expect(await writer.exited).to.include({ signal: 'SIGKILL' });
  await expectAll(own(await openSpace(options)), rounds);
};

const stoppedServer = (signal, code) => async (own, history) => {
  const data = newDirectory();
  const server = own(await startServer('--data', data));
  const rounds = await HISTORIES[history](own(await connect(server.url)), data);
  expect(await server.stop(signal)).to.include({ code });
  await expectAll(own(await connect(own(await serve({ port: 0, data })).url)), rounds);
};

const ENDINGS = {
  'closed, with one partition': closedEmbedded({}),
  'closed, with three partitions': closedEmbedded({ partitions: 3 }),
  'killed, with one partition that syncs at intervals': killedEmbedded({ sync: 'interval' }),
  'killed, with three partitions': killedEmbedded({ partitions: 3 }),
  'served and stopped': stoppedServer('SIGTERM', 0),
  'served and killed': stoppedServer('SIGKILL', null),
};

describe('a restart', () => {
  describe('brings everything back', () => {
    const cases = Object.entries(ENDINGS).flatMap(([ending, run]) =>
      Object.keys(HISTORIES).map((history) => [`${ending}, from ${history}`, (own) => run(own, history)]),
    );
    concurrently(Object.fromEntries(cases), 3);
  });

  /** Restarts from the files as they are while a partition syncs its part of a commit. */
  const interruptedAt = (partition, outcome) => async (own) => {
    const data = newDirectory();
    const faults = new Faults(data);
    const space = own(await openSpace({ data, partitions: 3 }));
    const accounts = await openAccounts(space);
    const tx = await beginTransfer(space, accounts);
    let copy;
    whenLogged(faults, data, partition, tx.id, () => (copy = copyOf(data)));
    await tx.commit();
    const restarted = own(await openSpace({ data: copy, partitions: 3 }));
    await expectSettled(restarted, accounts, outcome);
    expect(await restarted.transactions()).to.deep.equal([]);
  };

  concurrently({
    'aborts an embedded commit that was prepared and not decided': interruptedAt(1, 'aborted'),
    'finishes an embedded commit that was decided': interruptedAt(0, 'committed'),

    async 'counts the attempts at an entry that kills its worker, and moves it to the dead letters'(own) {
      const data = newDirectory();
      const space = own(await openSpace({ data }));
      await space.write(defineType('Job', { id: 'id' }), { id: 'poison' });
      await space.close();
      for (const line of ['attempt 1', 'attempt 2', 'dead poison']) {
        const worker = own(startProgram([program('poisoned-worker'), data]));
        expect(await worker.nextLine()).to.equal(line);
        await worker.exited;
      }
    },

    async 'finds files whose size follows the live data'(own) {
      const data = newDirectory();
      const space = own(await openSpace({ data }));
      const bytes = new Uint8Array(MB / 8);
      const write = (ids) => Promise.all(ids.map((id) => space.write(Thing, { id, bytes })));
      for (let round = 0; round < 30; round++) await write(idsOn(space, 0, 8));
      await until(() => bytesIn(data) < 6 * MB, '30 MB of overwrites of 1 MB to be compacted');
      await write(idsOn(space, 0, 160));
      expect(bytesIn(data)).to.be.above(20 * MB);
      await space.clear(Thing, {});
      await space.write(Thing, { id: 'last' });
      await until(() => bytesIn(data) < MB, 'the room of cleared entries to be freed');
      await space.close();
      expect(await own(await openSpace({ data })).readMultiple(Thing, {})).to.deep.equal([{ id: 'last' }]);
    },
  });
});

describe('time that passes while a space is closed', () => {
  const MINUTE = 60_000;
  const { wallNow } = systemRuntime;
  afterEach(() => (systemRuntime.wallNow = wallNow));

  for (const source of ['log', 'snapshot']) {
    it(`counts towards leases, backoffs and kept outcomes in a ${source}`, () =>
      owning(async (own) => {
        const data = newDirectory();
        let space = own(await openSpace({ data }));
        const reopenAfter = async (minutes) => {
          await space.close();
          systemRuntime.wallNow = () => wallNow() + minutes * MINUTE;
          space = own(await openSpace({ data }));
          return (await space.readMultiple(Thing, {})).map(({ id }) => id).sort();
        };
        const attempts = [];
        const work = (template) =>
          space.worker(
            Thing,
            template,
            ({ id }, tx, { attempt }) => {
              attempts.push(`${id} ${attempt}`);
              if (id === 'failing' && attempt === 1) throw new Error('not yet');
            },
            { backoff: 20 * MINUTE },
          );
        space.on('error', () => {});
        await space.write(Thing, { id: 'failing', job: true });
        const worker = work({ job: true });
        await until(() => attempts.length === 1);
        await worker.stop();
        for (const id of ['short', 'renewed', 'overwritten'])
          await space.write(Thing, { id }, { lease: 10 * MINUTE });
        await space.renew(Thing, 'renewed', 40 * MINUTE);
        await space.transaction((tx) => tx.write(Thing, { id: 'overwritten', again: true }), { id: 'once' });
        if (source === 'snapshot') await takeSnapshot(space, data);

        expect(await reopenAfter(9)).to.deep.equal(['failing', 'overwritten', 'renewed', 'short']);
        await space.write(Thing, { id: 'fresh', job: true });
        const early = work({ job: true });
        await until(() => attempts.length === 2);
        await early.stop();
        expect(attempts).to.deep.equal(['failing 1', 'fresh 1']);

        expect(await reopenAfter(39)).to.deep.equal(['failing', 'renewed']);
        await rejection(space.begin({ id: 'once' }), 'TRANSACTION_EXISTS');
        const late = work({ job: true });
        await until(() => attempts.includes('failing 2'));
        await late.stop();

        expect(await reopenAfter(61)).to.deep.equal([]);
        await until(
          () => space.transaction(() => true, { id: 'once' }).catch(() => false),
          'the id to be free',
        );
      }));
  }
});

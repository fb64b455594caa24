import { readFile, readdir, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { storedTypes } from '../../dist/src/types/stored-types.js';
import { AWKWARD, fails, servedSpace, succeeds } from '../support/command-line.js';
import { scratchFolder } from '../support/commands.js';
import { concurrently } from '../support/concurrently.js';

const FIXTURE = fileURLToPath(new URL('../fixtures/backup-format-1.jsonl', import.meta.url));
const MISFITS = fileURLToPath(new URL('../fixtures/backup-format-1-misfits.jsonl', import.meta.url));

const Account = defineType('Account', {
  id: 'id',
  version: 'v',
  fields: { balance: 'number' },
  indexes: [{ on: 'balance', ordered: true }],
});
const Job = defineType('Job', { id: 'id', routing: 'queue', fifoGroup: 'queue' });

describe('tuplegrid backup and restore', () =>
  concurrently(
    {
      async 'keep types, values, versions, order and leases, on another number of partitions'(own) {
        const [from, to] = [own(await servedSpace(3)), own(await servedSpace(2))];
        const file = join(own(await scratchFolder()).path, 'space.backup');
        const jobs = Array.from({ length: 7000 }, (_, at) => ({ id: (at * 7919) % 7001, queue: at % 5 }));
        await from.space.writeMultiple(Job, jobs);
        await from.space.write(Account, { id: 'a', balance: 1, note: 7, ...AWKWARD }, { lease: 3_600_000 });
        await from.space.change(Account, { id: 'a' }, { $inc: { balance: 1 } });
        await from.space.count(defineType('Account', { id: 'id', fields: { note: 'number?' } }), {});
        await from.space.count(defineType('Empty', { id: 'key' }), {});

        expect(await succeeds(from.run('backup', file))).to.deep.equal([{ types: 3, entries: 7001 }]);
        expect(await succeeds(to.run('restore', file))).to.deep.equal([
          { types: 3, entries: 7001, expired: 0 },
        ]);
        expect(await storedTypes(to.space)).to.deep.equal(await storedTypes(from.space));
        expect(await to.space.readById(Account, 'a')).to.deep.equal({
          id: 'a',
          balance: 2,
          v: 2,
          note: 7,
          ...AWKWARD,
        });
        for (let queue = 0; queue < 5; queue++)
          expect(await to.space.readMultiple(Job, { queue })).to.deep.equal(
            jobs.filter((job) => job.queue === queue),
          );
        const leased = (text) => text.split('\n').filter((line) => /},[\d.]+\]$/.test(line));
        const before = leased(await readFile(file, 'utf8'));
        expect(before).to.have.length(1);
        expect(leased((await to.run('backup', '-')).stdout)).to.deep.equal(before);
      },

      async 'restore a file of format 1, once'(own) {
        const { space, run, feed } = own(await servedSpace(2));
        expect(await succeeds(feed(await readFile(FIXTURE), 'restore', '-'))).to.deep.equal([
          { types: 2, entries: 4, expired: 1 },
        ]);
        expect(await space.readMultiple(Account, {})).to.deep.equal([
          { id: 'a', balance: 2, v: 2, ...AWKWARD },
        ]);
        expect((await space.readMultiple(Job, {})).map(({ id }) => id)).to.deep.equal([3, 1, 2]);
        await space.clear(Account, {});
        await fails(run('restore', FIXTURE), 1, 'already has entries of "Job"');
        expect(await space.count(Account, {})).to.equal(0);
      },

      async "restore entries of the first release that don't fit an optional field of their type"(own) {
        const { space, run } = own(await servedSpace(3));
        expect(await succeeds(run('restore', MISFITS))).to.deep.equal([{ types: 1, entries: 3, expired: 0 }]);
        const User = defineType('User', { id: 'id', fields: { zip: 'number?' } });
        expect((await space.readByIds(User, [1, 2, 3])).map(({ zip }) => zip)).to.deep.equal([
          '11000',
          12000,
          '13000',
        ]);
        expect((await storedTypes(space))[0].definition.fields).to.deep.equal({ zip: 'number?' });
      },

      async "stop at the space's limits, and say that the restore is incomplete"(own) {
        const { run } = own(await servedSpace(1, () => ({ limits: { entryBytes: 100 } })));
        expect((await fails(run('restore', FIXTURE), 3, 'entryBytes')).stderr).to.include('at least 0 of 5');
      },

      async 'write nothing from a damaged file'(own) {
        const { space, feed } = own(await servedSpace());
        const altered = (await readFile(FIXTURE, 'utf8')).replace('"balance":2', '"balance":9');
        await fails(feed(altered, 'restore', '-'), 1, "checksum doesn't match");
        expect(await storedTypes(space)).to.deep.equal([]);
      },

      async 'take no notice of an open transaction'(own) {
        const { space, run } = own(await servedSpace(2));
        await space.write(Account, { id: 'a', balance: 1 });
        await (await space.begin()).change(Account, {}, { $inc: { balance: 1 } });
        const saved = await succeeds(run('backup', '-', '--timeout', 'forever'));
        expect(saved).to.deep.include([{ id: 'a', balance: 1, v: 1 }]);
      },

      async 'leave an older backup as it was when a new one fails'(own) {
        const { space, run } = own(await servedSpace(1, () => ({ limits: { snapshots: 1 } })));
        const { path } = own(await scratchFolder());
        await writeFile(join(path, 'backup'), 'older');
        await space.snapshot(() => fails(run('backup', join(path, 'backup')), 1, 'LIMIT_EXCEEDED'));
        expect([await readdir(path), await readFile(join(path, 'backup'), 'utf8')]).to.deep.equal([
          ['backup'],
          'older',
        ]);
      },
    },
    3,
  ));

import { once } from 'node:events';
import { readFile } from 'node:fs/promises';
import { expect } from 'chai';
import { connect, defineType, openSpace } from 'tuplegrid';
import { Intervene } from '../../dist/space/protocol/transaction-messages.js';
import { backUp } from '../../dist/src/backup/back-up.js';
import { readBackup } from '../../dist/src/backup/format.js';
import { verifyBackup } from '../../dist/src/backup/restore.js';
import { ending, servedSpace } from '../support/command-line.js';
import { owning } from '../support/concurrently.js';
import { rejection, until } from '../support/waiting.js';

const Account = defineType('Account', { id: 'id' });
const ACCOUNTS = 12;
const OPTIONS = { timeout: 20_000 };

const openAccounts = (space) =>
  space.writeMultiple(
    Account,
    Array.from({ length: ACCOUNTS }, (_, id) => ({ id, balance: 100 })),
  );

const pay = (tx, id, amount) => tx.change(Account, { id }, { $inc: { balance: amount } }, { expect: 1 });

/** The money in a backup, of whatever type. */
async function totalOf(space, onWrite) {
  const chunks = [];
  await backUp(space, async (text) => void (chunks.push(Buffer.from(text)), await onWrite?.()), OPTIONS);
  let total = 0;
  for await (const item of readBackup(chunks, 'the backup')) if (item.entry) total += item.entry.balance;
  return total;
}

/** Makes the handle take its first partition for a node of the release that had no snapshots. */
function withoutSnapshots(space) {
  space.cluster.session(0).connection.minor = 0;
  return space;
}

describe('a backup', () => {
  const WAYS = { 'from a snapshot': (space) => space, 'under locks': withoutSnapshots };
  for (const [way, prepare] of Object.entries(WAYS)) {
    it(`holds all the money while transfers cross partitions, and into new types, ${way}`, () =>
      owning(async (own) => {
        const { space, url } = own(await servedSpace(3));
        const operator = prepare(own(await connect(url)));
        await openAccounts(space);
        let [transfers, running] = [0, true];
        const payers = [1, 5, 7, 11].map(async (stride) => {
          for (let turn = 0; running && turn < 100_000; turn++, transfers++) {
            await space.transaction(async (tx) => {
              await pay(tx, (turn * stride) % ACCOUNTS, -1);
              if (turn % 8 > 0) return pay(tx, (turn * stride + stride) % ACCOUNTS, 1);
              await tx.write(defineType(`Fund${stride}-${Math.min(turn, 80)}`, { id: 'id' }), {
                id: turn,
                balance: 1,
              });
            });
          }
        });
        try {
          for (let round = 0; round < 10; round++) {
            const before = transfers;
            await until(() => transfers > before + 8);
            expect(await totalOf(operator)).to.equal(100 * ACCOUNTS);
          }
        } finally {
          running = false;
          await Promise.all(payers);
        }
      }));
  }

  it('lets writers go on while it runs, and shows none of what they do', () =>
    owning(async (own) => {
      const space = own(await openSpace({ partitions: 3 }));
      await openAccounts(space);
      const raise = () => space.change(Account, {}, { $inc: { balance: 1 } }, { timeout: 0 });
      expect(await totalOf(space, raise)).to.equal(100 * ACCOUNTS);
      expect((await space.readById(Account, 0)).balance).to.be.above(100);
    }));

  it('is never made valid once its snapshot has expired', () =>
    owning(async (own) => {
      const space = own(await openSpace({ partitions: 3, limits: { snapshotBytes: 1 } }));
      await openAccounts(space);
      const chunks = [];
      const write = async (text) => void (chunks.push(Buffer.from(text)), await space.clear(Account, {}));
      await rejection(backUp(space, write, OPTIONS), 'SNAPSHOT_EXPIRED');
      expect((await rejection(verifyBackup(chunks, 'it'), 'INVALID_ARGUMENT')).message).to.include(
        'cut short',
      );
    }));

  it('is refused with any byte changed, or cut short anywhere', async () => {
    const bytes = await readFile(new URL('../fixtures/backup-format-1.jsonl', import.meta.url));
    expect((await verifyBackup([bytes], 'it')).entries).to.equal(5);
    for (let at = 0; at < bytes.length; at++) {
      const changed = Buffer.from(bytes);
      changed[at] ^= 1;
      await rejection(verifyBackup([changed], 'it'), 'INVALID_ARGUMENT');
      await rejection(verifyBackup([bytes.subarray(0, at)], 'it'), 'INVALID_ARGUMENT');
    }
    await rejection(verifyBackup([bytes, bytes], 'it'), 'INVALID_ARGUMENT');
  });
});

describe('a backup of a node that has no snapshots', () => {
  it('includes a type that appears while it waits for its locks', () =>
    owning(async (own) => {
      const space = withoutSnapshots(own(await openSpace({ partitions: 3 })));
      await openAccounts(space);
      const tx = await space.begin();
      await pay(tx, 0, -40);
      const total = totalOf(space);
      await until(async () => (await space.transactions()).some(({ waitsFor }) => waitsFor.includes(tx.id)));
      await tx.write(defineType('Late', { id: 'id' }), { id: 1, balance: 40 });
      await tx.commit();
      expect(await total).to.equal(100 * ACCOUNTS);
    }));

  it('starts again when it is the victim of a deadlock', () =>
    owning(async (own) => {
      const space = withoutSnapshots(own(await openSpace()));
      await openAccounts(space);
      const Fund = defineType('Fund', { id: 'id' });
      await space.write(Fund, { id: 1, balance: 0 });
      const tx = await space.begin();
      await pay(tx, 0, -40);
      const total = totalOf(space);
      await until(async () =>
        (await space.transactions()).some(({ locks, waitsFor }) => locks > 0 && waitsFor.length > 0),
      );
      await tx.write(Fund, { id: 1, balance: 40 });
      await tx.commit();
      expect(await total).to.equal(100 * ACCOUNTS);
    }));

  it('is never made valid once it has lost its locks on a partition', () =>
    owning(async (own) => {
      const space = withoutSnapshots(own(await openSpace({ partitions: 3 })));
      await openAccounts(space);
      const chunks = [];
      const write = async (text) => {
        // The header, the type, and a page from each partition.
        if (chunks.push(Buffer.from(text)) !== 5) return;
        const [{ id }] = await space.transactions();
        await space.cluster.ask(1, Intervene, { id, action: 'abort' });
      };
      expect((await rejection(backUp(space, write, OPTIONS), 'UNAVAILABLE')).message).to.include(
        'lost its locks',
      );
      expect((await rejection(verifyBackup(chunks, 'it'), 'INVALID_ARGUMENT')).message).to.include(
        'cut short',
      );
    }));
});

describe('an export', () => {
  const COUNT = 600;

  /** Changes every entry while the command is held up by its output, which is far more than a pipe takes. */
  async function exportDuringChange({ space, start }) {
    const text = 'x'.repeat(5000);
    await space.writeMultiple(
      Account,
      Array.from({ length: COUNT }, (_, id) => ({ id, balance: 100, text })),
    );
    const program = start('export', 'Account');
    const ended = ending(program);
    const { stdout } = program.child;
    await once(stdout, 'data');
    stdout.pause();
    await space.change(Account, {}, { $inc: { balance: 1 } });
    stdout.resume();
    return ended;
  }

  it('shows one moment', () =>
    owning(async (own) => {
      const { status, values } = await exportDuringChange(own(await servedSpace(2)));
      expect([status, values.length]).to.deep.equal([0, COUNT]);
      expect(values.filter(({ balance }) => balance !== 100)).to.deep.equal([]);
    }));

  it('says to try again when its snapshot has expired', () =>
    owning(async (own) => {
      const served = own(await servedSpace(2, () => ({ limits: { snapshotBytes: 1000 } })));
      const { status, stderr } = await exportDuringChange(served);
      expect(stderr).to.include('snapshotBytes');
      expect(status).to.equal(4);
    }));
});

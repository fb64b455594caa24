import { writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { expect } from 'chai';
import { defineType, openSpace } from 'tuplegrid';
import { generateOrders, readOrders } from '../../dist/src/demo/orders.js';
import { audit, load, settle } from '../../dist/src/demo/settlement.js';
import { ROOT, isRunning, run, scratchFolder } from '../support/commands.js';
import { owning } from '../support/concurrently.js';
import { rejection } from '../support/waiting.js';

const order = (fields) => JSON.stringify({ id: 2, account: 7, bank: 'AB', cents: 5, ...fields });

describe('npm start', () => {
  let folder;
  before(async () => (folder = await scratchFolder()));
  after(() => folder?.stop());

  // Without its scripts before `start`, npm doesn't rebuild what other tests are running.
  const start = (file) =>
    run('npm', ['--prefix', ROOT, 'start', '--silent', '--ignore-scripts', '--', file], { cwd: folder.path });

  it('settles a file that is named from where npm was run, and leaves nothing running', async () => {
    const lines = Array.from({ length: 300 }, (_, id) =>
      order({ id, account: id % 40, bank: id < 100 ? 'AB' : 'Č', cents: id }),
    );
    await writeFile(join(folder.path, 'my orders.jsonl'), `\ufeff${lines.join('\r\n')}\r\n\r\n`, 'utf16le');

    const { status, stdout, stderr } = await start('my orders.jsonl');

    expect([status, stderr]).to.deep.equal([0, '']);
    expect(stdout).to.match(/\nAB +4,950\nČ +39,900\ntotal +44,850\n\nAudit passed/);
    const [local, distributed] = /(\d+) local, (\d+) distributed/.exec(stdout).slice(1).map(Number);
    expect([local > 0, distributed > 0, local + distributed]).to.deep.equal([true, true, 300]);
    const pids = Array.from(stdout.matchAll(/pid (\d+)/g), ([, pid]) => Number(pid));
    expect(await Promise.all(pids.map(isRunning))).to.deep.equal([false, false, false, false]);
  });

  it('starts nothing for a file that is missing', async () => {
    const { status, stdout, stderr } = await start('absent.jsonl');
    expect([status, stdout]).to.deep.equal([1, '']);
    expect(stderr).to.include('absent.jsonl: there is no such file');
  });

  const BAD_LINES = {
    'the id 1 is already that of line 1': order({ id: 1 }),
    'cents must be a whole number, 0 or more, but is 1.5': order({ cents: 1.5 }),
    'cents must be a whole number, 0 or more, but is -5': order({ cents: -5 }),
    'cents must be a whole number, 0 or more, but is "5"': order({ cents: '5' }),
    'the orders so far add up to more than': order({ cents: Number.MAX_SAFE_INTEGER }),
    'bank must be text, or a whole number below 2^53, but is missing': order({ bank: undefined }),
    'account must be text, or a whole number below 2^53, but is null': order({ account: null }),
    'id must be text, or a whole number below 2^53': order({ id: 2 ** 53 }),
    'each line must be one object': `[${order()}]`,
    "it isn't JSON": '2,7,AB,5',
  };
  for (const [problem, line] of Object.entries(BAD_LINES)) {
    it(`names the line where ${problem}`, async () => {
      const file = join(folder.path, 'bad.jsonl');
      await writeFile(file, `${order({ id: 1 })}\n\n${line}\n`);
      expect((await rejection(readOrders(file), 'INVALID_ENTRY')).message).to.include(
        `bad.jsonl, line 3: ${problem}`,
      );
    });
  }

  it('refuses a folder, and a file without orders', async () => {
    expect((await rejection(readOrders(folder.path), 'INVALID_ARGUMENT')).message).to.include('a directory');
    await writeFile(join(folder.path, 'empty.jsonl'), '\n');
    await rejection(readOrders(join(folder.path, 'empty.jsonl')), 'INVALID_ARGUMENT');
  });

  it('has an audit that finds unsettled orders and a single misplaced cent', () =>
    owning(async (own) => {
      const space = own(await openSpace({ partitions: 3 }));
      const orders = generateOrders(200);
      await load(space, orders);
      expect((await audit(space, orders)).discrepancies).to.include('200 orders are unsettled');
      await settle(space, 8);
      expect((await audit(space, orders)).discrepancies).to.deep.equal([]);

      const { account } = orders[0];
      await space.change(defineType('Account', { id: 'id' }), { id: account }, { $inc: { cents: 1 } });
      expect((await audit(space, orders)).discrepancies).to.deep.equal([`account ${account} has 1, not 0`]);
    }));
});

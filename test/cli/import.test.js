import { expect } from 'chai';
import { defineType, serve } from 'tuplegrid';
import { AWKWARD, ending, fails, servedSpace, startCommand, succeeds } from '../support/command-line.js';
import { concurrently } from '../support/concurrently.js';
import { startFrameProxy } from '../support/frame-proxy.js';
import { until } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const lines = (...records) => records.map((record) => `${JSON.stringify(record)}\n`).join('');

describe('tuplegrid import', () =>
  concurrently(
    {
      async 'brings back all that export gave'(own) {
        const { space, run, feed } = own(await servedSpace(2));
        const entries = Array.from({ length: 1200 }, (_, id) => ({ id, shard: id % 7, ...AWKWARD }));
        await space.writeMultiple(Item, entries);
        const { stdout } = await run('export', 'Item');
        expect(
          await succeeds(feed(Buffer.from(stdout, 'utf16le'), 'import', 'Copy', '-', '--routing', 'shard')),
        ).to.deep.equal([{ type: 'Copy', records: 1200, entries: 1200, repeated: 0, unknown: 0 }]);
        const Copy = defineType('Copy', { id: 'id', routing: 'shard' });
        expect(await space.readMultiple(Copy, {}, { orderBy: { id: 'asc' } })).to.deep.equal(entries);
      },

      async 'stops at a record that the space refuses, with all before it in, and can go on'(own) {
        const { space, feed } = own(await servedSpace(2));
        const Priced = defineType('Priced', { id: 'id', fields: { price: 'number' } });
        await space.count(Priced, {});
        const input = lines(
          ...Array.from({ length: 20 }, (_, id) => ({ id, price: id === 13 ? 'free' : id })),
        );
        const { stderr, values } = await fails(
          feed(input, 'import', 'Priced', '-'),
          3,
          'stdin, line 14: Priced.price',
        );
        expect([values[0].records, await space.count(Priced, {})]).to.deep.equal([13, 13]);
        expect(stderr).to.include('--skip 13');
        await succeeds(feed(input, 'import', 'Priced', '-', '--skip', '14'));
        expect(await space.count(Priced, {})).to.equal(19);
      },

      async "reports repeated ids, and a line that isn't JSON"(own) {
        const { space, feed } = own(await servedSpace());
        const input = `${lines({ id: 1, n: 1 }, { id: '1' }, { id: 1, n: 2 })}\n{oops\n${lines({ id: 2 })}`;
        const { stderr, values } = await fails(
          feed(input, 'import', 'Item', '-'),
          3,
          "line 5: it isn't JSON",
        );
        expect(stderr).to.include('line 3: Item 1 replaces the one of line 1');
        expect(values[0]).to.include({ records: 3, entries: 2, repeated: 1 });
        expect(await space.readMultiple(Item, {})).to.have.deep.members([{ id: 1, n: 2 }, { id: '1' }]);
      },

      async 'creates no type when the first record has no id'(own) {
        const { space, feed } = own(await servedSpace());
        await fails(feed(lines({ key: 1 }), 'import', 'Keyed', '-'), 1, 'with --id');
        await space.write(defineType('Keyed', { id: 'key' }), { key: 1 });
      },

      async 'says which records are in doubt when the connection is lost'(own) {
        const node = own(await serve({ port: 0 }));
        const proxy = own(await startFrameProxy(node.url));
        const importer = own(startCommand(proxy.url, ['import', 'Item', '-']));
        const ended = ending(importer);
        importer.child.stdin.write(lines({ id: 1 }, { id: 2 }));
        await until(async () => (await node.space.count(Item, {})) === 2);
        const hold = proxy.hold('writeMany', 'request');
        importer.child.stdin.write(lines({ id: 3 }, { id: 4 }, { id: 5 }));
        await hold.reached;
        hold.cut();
        const { values } = await fails(
          ended,
          3,
          'the first 2; the next 3 were either all imported or not at all',
        );
        expect(values[0]).to.include({ records: 2, unknown: 3 });
      },
    },
    3,
  ));

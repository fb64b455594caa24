import { expect } from 'chai';
import { defineType } from 'tuplegrid';
import { storedTypes } from '../../dist/src/types/stored-types.js';
import { ending, fails, runCommand, servedSpace, succeeds } from '../support/command-line.js';
import { concurrently } from '../support/concurrently.js';
import { freePorts } from '../support/processes.js';
import { until } from '../support/waiting.js';

const Item = defineType('Item', { id: 'id' });
const items = (count) => Array.from({ length: count }, (_, id) => ({ id, price: 10 * id }));

async function stocked(own, count, options) {
  const served = own(await servedSpace(2, options));
  await served.space.writeMultiple(Item, items(count));
  return served;
}

describe('the commands on entries', () =>
  concurrently(
    {
      async 'read and count by template'(own) {
        const { run, feed } = await stocked(own, 5);
        const dear = '{"price":{"$gte":20}}';
        const top = run('read', 'Item', dear, '--order-by', 'price:desc', '--limit', '2', '--select', 'id');
        expect(await succeeds(top)).to.deep.equal([{ id: 4 }, { id: 3 }]);
        expect(await succeeds(feed(dear, 'count', 'Item', '-'))).to.deep.equal([3]);
        expect(await run('read', 'Item', '{"id":9}')).to.include({ status: 2, stdout: '', stderr: '' });
      },

      async "don't create a type by asking for it"(own) {
        const { run, space } = await stocked(own, 1);
        await fails(run('count', 'Itme'), 1, 'no type "Itme"; it has "Item"');
        expect(await storedTypes(space)).to.have.length(1);
      },

      async 'write a new type, and hold later writers to it'(own) {
        const { run } = own(await servedSpace(2));
        const written = await succeeds(run('write', 'Key', '{"key":9007199254740993}', '--id', 'key'));
        expect(written).to.deep.equal([{ key: 9007199254740993n }]);
        await fails(run('write', 'Key', '{"id":1}', '--id', 'id'), 1, 'TYPE_CONFLICT');
        expect((await succeeds(run('types')))[0]).to.include({ name: 'Key', id: 'key', entries: 1 });
      },

      async 'take waits for a type and a match'(own) {
        const { start, space } = own(await servedSpace(2));
        const taker = start('take', 'Item', '{"id":1}', '--timeout', 'forever');
        const ended = ending(taker);
        await until(() => taker.stderr().includes('waiting'));
        await space.writeMultiple(Item, items(2));
        expect(await succeeds(ended)).to.deep.equal([{ id: 1, price: 10 }]);
        expect(await space.readMultiple(Item, {})).to.deep.equal([{ id: 0, price: 0 }]);
      },

      async 'take ends quietly and takes nothing when stdout is closed'(own) {
        const { start, space } = await stocked(own, 3);
        const taker = start('take', 'Item', '--limit', 'all');
        taker.child.stdout.destroy();
        expect([(await taker.exited).code, taker.stderr()]).to.deep.equal([141, '']);
        expect(await space.count(Item, {})).to.equal(3);
      },

      async 'watch prints changes until it is interrupted'(own) {
        const { start, space } = await stocked(own, 2);
        const watcher = start('watch', 'Item', '{"id":1}', '--initial');
        expect(await watcher.nextLine()).to.equal('{"kind":"write","entry":{"id":1,"price":10}}');
        await space.clear(Item, {});
        expect(await watcher.nextLine()).to.equal('{"kind":"take","entry":{"id":1,"price":10}}');
        expect((await watcher.stop('SIGINT')).code).to.equal(130);
      },

      async 'a read-only token can look and back up, but not take'(own) {
        const [token, readToken] = ['the-full-token-of-a-test', 'the-read-token-of-a-test'];
        const { run } = await stocked(own, 3, () => ({ token, readToken }));
        const as = ['--token', readToken];
        expect(await succeeds(run('export', 'Item', ...as))).to.have.deep.members(items(3));
        expect(await succeeds(run('watch', 'Item', '--initial', '--limit', '2', ...as))).to.have.length(2);
        expect((await run('backup', '-', ...as)).stderr).to.include('Types saved: 1; entries: 3.');
        expect(await fails(run('take', 'Item', ...as), 1, 'FORBIDDEN')).to.include({ stdout: '' });
      },

      async 'say by their exit code that a space is out of reach'() {
        const [port] = await freePorts(1);
        await fails(runCommand(`ws://127.0.0.1:${port}`, ['count', 'Item']), 4, "Can't reach");
      },
    },
    3,
  ));

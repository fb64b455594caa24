import { readFileSync, readdirSync, rmSync, statSync, symlinkSync, utimesSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect } from 'chai';
import { defineType, openSpace, serve } from 'tuplegrid';
import { inDirectory } from '../../dist/space/log/data-directory.js';
import { concurrently } from '../support/concurrently.js';
import { CLI, freePorts, startProgram, startServer } from '../support/processes.js';
import { rejection } from '../support/waiting.js';
import { contentsOf, filesOf, newDirectory } from './support/directories.js';

const Thing = defineType('Thing', { id: 'id' });
const ELSEWHERE = JSON.stringify({ pid: 7, host: 'box', realm: 'another container' });

async function filled(options) {
  const data = newDirectory();
  const space = await openSpace({ ...options, data });
  await space.write(Thing, { id: 1 });
  await space.close();
  return data;
}

async function expectRefusal(data, open, mention) {
  const before = contentsOf(data);
  const { message } = await rejection(
    open().then((opened) => opened.close()),
    'STORAGE_ERROR',
  );
  expect(message).to.include(mention).and.include(data);
  expect(contentsOf(data)).to.deep.equal(before);
}

async function expectExit(own, data, mention) {
  const before = contentsOf(data);
  const program = own(startProgram([CLI, 'serve', '--port', '0', '--data', data]));
  expect(await program.nextLine().catch(() => 'no ready line')).to.equal('no ready line');
  expect(await program.exited).to.include({ code: 1 });
  expect(program.stderr())
    .to.match(/^tuplegrid: .* No file was changed\. \(STORAGE_ERROR\)\n$/)
    .and.include(mention);
  expect(contentsOf(data)).to.deep.equal(before);
}

describe('a data directory', () =>
  concurrently(
    {
      async 'is made if need be, for its owner alone, and other files in it are left'(own) {
        const data = join(newDirectory(), 'a', 'b');
        await (await openSpace({ data })).close();
        for (const path of [data, ...filesOf(data, 'log'), ...filesOf(data, 'snapshot')])
          expect(statSync(path).mode & 0o077).to.equal(0);
        for (const name of ['notes.txt', 'p0-00000009.snapshot.tmp', 'p0.probe.tmp'])
          writeFileSync(join(data, name), 'x');
        await own(await openSpace({ data })).close();
        expect(readdirSync(data).filter((name) => !/\.(log|snapshot|json)$/.test(name))).to.deep.equal([
          'notes.txt',
        ]);
      },

      async "can't be a file"() {
        const data = join(newDirectory(), 'file');
        writeFileSync(data, 'text');
        expect((await rejection(openSpace({ data }), 'STORAGE_ERROR')).message).to.include(data);
        expect(readFileSync(data, 'utf8')).to.equal('text');
      },

      async 'is refused while this process has it open, by any path'(own) {
        const data = newDirectory();
        const space = own(await openSpace({ data }));
        await expectRefusal(data, () => openSpace({ data }), `in use by process ${process.pid}`);
        const link = join(newDirectory(), 'link');
        symlinkSync(data, link);
        await rejection(openSpace({ data: link }), 'STORAGE_ERROR');
        await space.write(Thing, { id: 1 });
        await space.close();
        expect(await own(await openSpace({ data: link })).count(Thing, {})).to.equal(1);
      },

      async 'goes to one of several that open it at once'(own) {
        const data = newDirectory();
        const results = await Promise.allSettled([1, 2, 3].map(async () => own(await openSpace({ data }))));
        expect(results.map(({ reason }) => reason?.code ?? 'open').sort()).to.deep.equal([
          'STORAGE_ERROR',
          'STORAGE_ERROR',
          'open',
        ]);
      },

      async 'is refused while another process lives, even frozen, and is free once that is killed'(own) {
        const data = await filled();
        const server = own(await startServer('--data', data));
        server.child.kill('SIGSTOP');
        await expectRefusal(data, () => openSpace({ data }), `in use by process ${server.child.pid}`);
        await expectExit(own, data, `in use by process ${server.child.pid}`);
        await server.stop('SIGKILL');
        expect(await own(await openSpace({ data })).count(Thing, {})).to.equal(1);
      },

      async 'is refused while a process in another container touches its lock, and is free when that stops'(
        own,
      ) {
        const data = await filled();
        const lock = join(data, 'lock');
        writeFileSync(lock, ELSEWHERE);
        const timer = setInterval(() => utimesSync(lock, new Date(), new Date()), 50);
        await expectRefusal(data, () => openSpace({ data }), 'in use by process 7 on "box"').finally(() =>
          clearInterval(timer),
        );
        expect(await own(await openSpace({ data })).count(Thing, {})).to.equal(1);
      },

      async 'is given up to a process in another container that started while it was being read'() {
        const data = await filled();
        const before = contentsOf(data);
        const opening = inDirectory(data, {}, async ({ disk }) => {
          writeFileSync(join(data, 'lock'), ELSEWHERE);
          return [await disk.open('tuplegrid.json', 0)];
        });
        expect((await rejection(opening, 'STORAGE_ERROR')).message).to.include('in use by process 7');
        rmSync(join(data, 'lock'));
        expect(contentsOf(data)).to.deep.equal(before);
      },

      async 'is refused for another number of partitions'(own) {
        const data = await filled({ partitions: 3 });
        await expectRefusal(
          data,
          () => openSpace({ data, partitions: 2 }),
          'a space of 3 partitions, not a space of 2',
        );
        await expectExit(own, data, 'belongs to a space of 3 partitions, not a space of 1 partition.');
      },

      async 'is refused for another partition'() {
        const data = newDirectory();
        const peers = (await freePorts(3)).map((port) => `ws://127.0.0.1:${port}`);
        await (await serve({ data, partition: 1, peers })).close();
        await expectRefusal(
          data,
          () => serve({ data, partition: 0, peers }),
          'partition 1 of 3, not partition 0 of 3',
        );
        await expectRefusal(
          data,
          () => serve({ data, partition: 1, peers: peers.slice(0, 2) }),
          'not partition 1 of 2',
        );
        await expectRefusal(
          data,
          () => openSpace({ data, partitions: 3 }),
          'partition 1 of 3, not a space of 3',
        );
      },

      async "keeps one partition's torn tail when another partition is damaged"() {
        const data = await filled({ partitions: 3 });
        writeFileSync(filesOf(data, 'log', 0)[0], 'torn', { flag: 'a' });
        writeFileSync(filesOf(data, 'snapshot', 2)[0], 'damage', { flag: 'r+' });
        await expectRefusal(data, () => openSpace({ data, partitions: 3 }), 'damaged at offset 0');
      },

      async 'that is damaged or newer ends the command with status 1 and one line'(own) {
        const data = await filled();
        const [log] = filesOf(data, 'log');
        writeFileSync(log, readFileSync(log).fill(0, 50, 51));
        await expectExit(own, data, `${log} is damaged at offset 16`);
        writeFileSync(join(data, 'tuplegrid.json'), '{"format":3}');
        await expectExit(own, data, 'has the newer format 3');
      },
    },
    4,
  ));

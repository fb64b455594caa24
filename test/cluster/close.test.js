import { fileURLToPath } from 'node:url';
import { expect } from 'chai';
import { concurrently } from '../support/concurrently.js';
import { startCluster, startProgram } from '../support/processes.js';

const PROGRAM = fileURLToPath(new URL('programs/busy-then-close.js', import.meta.url));

async function expectNothingLeft(own, ...args) {
  const program = own(startProgram([PROGRAM, ...args]));
  expect(JSON.parse(await program.nextLine()).join('\n')).to.equal('');
  expect(await program.exited).to.deep.equal({ code: 0, signal: null });
  expect(program.stderr()).to.equal('');
}

describe('close leaves no timer or socket, and the process exits by itself', () =>
  concurrently({
    'of an embedded space': (own) => expectNothingLeft(own, 'embedded'),
    'of a server and its client': (own) => expectNothingLeft(own, 'serve'),
    async "of a cluster's client, also with a frozen manager and a dead partition"(own) {
      const cluster = own(await startCluster({ managers: 1 }));
      await expectNothingLeft(own, 'connect', cluster.urls[0]);
      cluster.managers[0].child.kill('SIGSTOP');
      await cluster.nodes[2].stop();
      await expectNothingLeft(own, 'connect', cluster.urls[0]);
    },
  }));

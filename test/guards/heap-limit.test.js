import { expect } from 'chai';
import { output } from '../support/commands.js';

const moduleUrl = (name) => new URL(`../../dist/space/server/${name}.js`, import.meta.url);
const MIB = 2 ** 20;

describe("the size of Node's old generation", () => {
  const program = `import('${moduleUrl('heap-limit')}').then((m) => console.log(m.oldGenerationLimit() / ${MIB}))`;
  for (const [options, flags] of [
    ['--max-old-space-size=200', []],
    ['--max-old-space-size=100', ['--max_old_space_size=200', '--max-semi-space-size=64']],
  ]) {
    it(`is found, with ${[options, ...flags].join(' ')}`, async () => {
      const env = { NODE_OPTIONS: options };
      expect(await output(process.execPath, [...flags, '-e', program], { env })).to.equal('200\n');
    });
  }
});

describe('the default of memoryBytes', () => {
  it("follows the container's memory, whatever the heap's limit is", async () => {
    const program = `process.constrainedMemory = () => ${428 * MIB};
      import('${moduleUrl('memory-gauge')}').then((m) => console.log(new m.MemoryGauge(Infinity).limit / ${MIB}))`;
    expect(await output(process.execPath, ['--max-old-space-size=64', '-e', program])).to.equal('200\n');
  });
});

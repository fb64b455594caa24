import { expect } from 'chai';
import { output } from '../support/commands.js';

const GAUGE = new URL('../../dist/space/server/memory-gauge.js', import.meta.url);
const PROGRAM = `import('${GAUGE}').then(({ MemoryGauge }) => console.log(new MemoryGauge(Infinity).limit / 2 ** 20))`;

describe('the default of memoryBytes', () => {
  for (const [options, flags] of [
    ['--max-old-space-size=200', []],
    ['--max-old-space-size=100', ['--max_old_space_size=200', '--max-semi-space-size=64']],
  ]) {
    it(`is three quarters of the old generation, with ${[options, ...flags].join(' ')}`, async () => {
      const env = { NODE_OPTIONS: options };
      expect(await output(process.execPath, [...flags, '-e', PROGRAM], { env })).to.equal('150\n');
    });
  }
});
